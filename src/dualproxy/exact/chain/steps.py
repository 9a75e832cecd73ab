"""A chain's steps, and the flat vectors in which a certificate holds them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.exact import sdp
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.network import Network

Vector = NDArray[np.float64]

_OF_STEPS = ("step_kind", "step_premises")
_OF_PREMISES = ("premise_step", "premise_multiplier")
_OF_INEQUALITIES = tuple(f"inequality_{name}" for name in Inequality._fields)
_OF_DUALS = ("dual_injections", "dual_factor_entries")
FIELDS = (*_OF_STEPS, *_OF_PREMISES, *_OF_INEQUALITIES, *_OF_DUALS, *sdp.ExactSdp.FIELDS)


class StepKind(IntEnum):
    SPLIT = 0  # assumes its inequality until that case is closed, and then the opposite
    CUT = 1  # derives its inequality from its premises
    DUAL = 2  # bounds the cost where its premises hold, and so closes the present case


class Step(NamedTuple):
    kind: StepKind
    # An inequality, or for a dual the vectors of `ExactSdp`.
    content: Inequality | Mapping[str, Vector]
    premises: Sequence[int] = ()  # positions of earlier steps
    multipliers: Sequence[float] = ()  # of a dual's premises


def to_vectors(steps: Iterable[Step]) -> dict[str, Vector]:
    parts: dict[str, list[Vector]] = {name: [np.zeros(0)] for name in FIELDS}
    for kind, content, premises, multipliers in steps:
        values: dict[str, object] = dict(zip(_OF_STEPS, (kind, len(premises)), strict=True))
        values["premise_step"] = premises
        if isinstance(content, Inequality):
            values["premise_multiplier"] = np.zeros(len(premises))
            values.update(zip(_OF_INEQUALITIES, content, strict=True))
        else:
            values["premise_multiplier"] = multipliers
            values["dual_injections"] = len(content["injection_bus"])
            values["dual_factor_entries"] = len(content["factor_row"])
            values.update(content)
        for name, value in values.items():
            parts[name].append(np.array(value, np.float64, ndmin=1, copy=None))
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def from_vectors(vectors: Mapping[str, Iterable[float]], network: Network) -> Iterator[Step]:
    unread = _Unread(vectors)
    while unread.has("step_kind"):
        kind = StepKind(unread.whole("step_kind", below=len(StepKind)))
        count = unread.whole("step_premises")
        premises = [unread.whole("premise_step") for _ in range(count)]
        multipliers = unread.take("premise_multiplier", count).tolist()
        read = _dual if kind is StepKind.DUAL else _inequality
        yield Step(kind, read(unread, network), premises, multipliers)
    for name in filter(unread.has, FIELDS):
        raise Rejected(f"{name} has entries that belong to no step")


class _Unread:
    def __init__(self, vectors: Mapping[str, Iterable[float]]) -> None:
        self._left = {name: np.fromiter(vectors.get(name, ()), np.float64) for name in FIELDS}

    def has(self, name: str) -> bool:
        return bool(len(self._left[name]))

    def take(self, name: str, count: int) -> Vector:
        taken, self._left[name] = self._left[name][:count], self._left[name][count:]
        if len(taken) < count or not np.isfinite(taken).all():
            raise Rejected(f"{name} lacks finite numbers for a step")
        return taken

    def whole(self, name: str, below: int = 2**53) -> int:
        value = self.take(name, 1).item()
        if not (value.is_integer() and 0 <= value < below):
            raise Rejected(f"{name} has an entry that is no whole number in its range")
        return int(value)


def _inequality(unread: _Unread, network: Network) -> Inequality:
    first, second = (unread.whole(name, below=network.buses) for name in _OF_INEQUALITIES[:2])
    return Inequality(
        first, second, *(unread.take(name, 1).item() for name in _OF_INEQUALITIES[2:])
    )


def _dual(unread: _Unread, network: Network) -> dict[str, Vector]:
    lengths = sdp.field_lengths(network, *map(unread.whole, _OF_DUALS))
    return {name: unread.take(name, length) for name, length in lengths.items()}
