"""A solved case, or a solver's result, as a dataset of one instance."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.angles import unfolded, with_shifts
from dualproxy.files.cases.matrices import CaseMatrices
from dualproxy.files.cases.points import BareResult, is_balanced, is_flat, point_of
from dualproxy.files.datasets.dataset import Dataset, InstancesAndSolutions, Survey
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network


class SolvedCase(Dataset):
    def __init__(self, name: str, content: CaseMatrices | BareResult, network: Network) -> None:
        """`network` is the content's own, or for a bare result, that of its case."""
        super().__init__(name)
        self._content, self._network = content, network
        self.has_loads = isinstance(content, CaseMatrices)

    @cached_property
    def is_solved(self) -> bool:
        """Whether it holds a solution, and not just starting values."""
        if not all(np.isfinite(values).all() for values in self._point.arrays.values()):
            return False
        return self._has_results or (
            not is_flat(self._point) and is_balanced(self._network, self._point)
        )

    def _read_network(self) -> Network:
        return self._network

    def _take_survey(self) -> Survey:
        return Survey(Loads.nominal(self._network).instance, set())

    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        instances = Instances.of(Loads.nominal(self._network))
        yield instances, self._dispatch(instances) if with_dispatches else None

    @cached_property
    def _point(self) -> Dispatches:
        return point_of(self._content, self._network)

    @property
    def _has_results(self) -> bool:
        return isinstance(self._content, BareResult) or self._content.has_results

    def _dispatch(self, instances: Instances) -> Dispatches:
        network, point = self._network, self._point
        if is_flat(point) and not self._has_results:
            raise InputError("holds no solution, only starting values; solve it first")
        for name, values in point.arrays.items():
            element, numbers = {"v": ("bus", network.bus_id), "d": ("DC line", network.dc_row)}.get(
                name[0], ("generator", network.gen_row)
            )
            for number in numbers[np.isnan(values[0])]:
                raise InputError(
                    f"its results have no {name} for {element} {number}; "
                    "those of an AC power flow or an AC OPF of this grid are needed"
                )
        if isinstance(self._content, CaseMatrices) and self._content.may_ignore_shifts:
            point = with_shifts(str(self.path), network, point)
        return replace(point, va=unfolded(network, instances, point.arrays["va"]))
