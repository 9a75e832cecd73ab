"""The bound that a whole chain proves: the least that its duals prove, if they cover every case."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from dualproxy.exact.chain import steps
from dualproxy.exact.chain.cuts import Pairs
from dualproxy.exact.chain.steps import StepKind
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.network import Network


class ExactChain:
    FIELDS = steps.FIELDS

    def __init__(self, network: Network) -> None:
        self._network, self._sdp, self._pairs = network, ExactSdp(network), Pairs(network)

    def bound(self, vectors: Mapping[str, Iterable[float]], with_costs: bool) -> Fraction:
        """From pd, qd and `FIELDS`. Without costs, a positive value proves infeasibility."""
        loads = {name: list(vectors.get(name, ())) for name in ("pd", "qd")}
        case, bounds = _Case(), []
        for position, step in enumerate(steps.from_vectors(vectors, self._network)):
            if case.is_last_closed:
                raise Rejected("a step comes after every case is closed")
            premises = tuple(map(case.inequality, step.premises))
            if not isinstance(step.content, Inequality):
                assumed = list(zip(premises, step.multipliers, strict=True))
                bounds.append(self._sdp.bound({**step.content, **loads}, with_costs, assumed))
                case.close()
            elif step.kind is StepKind.SPLIT:
                case.split(position, step.content)
            else:
                self._pairs.require_valid(step.content, premises)
                case.add(position, step.content)
        if not case.is_last_closed:
            raise Rejected("a case is left without a dual")
        return min(bounds)


class _Case:
    """What holds in the case that the chain has reached."""

    def __init__(self) -> None:
        self._holding: dict[int, Inequality] = {}  # by the position of its step, in that order
        self._waiting: list[int] = []  # the splits whose opposite has not had its turn
        self.is_last_closed = False

    def inequality(self, position: int) -> Inequality:
        if position not in self._holding:
            raise Rejected("a premise does not hold in the case that uses it")
        return self._holding[position]

    def add(self, position: int, inequality: Inequality) -> None:
        self._holding[position] = inequality

    def split(self, position: int, inequality: Inequality) -> None:
        self.add(position, inequality)
        self._waiting.append(position)

    def close(self) -> None:
        """Turns to the latest opposite that waits, and forgets all that came after its split."""
        if not self._waiting:
            self.is_last_closed = True
            return
        split = self._waiting.pop()
        while next(reversed(self._holding)) != split:
            self._holding.popitem()
        self._holding[split] = self._holding[split].opposite
