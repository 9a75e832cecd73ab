"""What a search has proven, and the chain of just the steps that this rests on."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import NamedTuple

from dualproxy.exact.chain.steps import Step, StepKind, to_vectors
from dualproxy.exact.inequalities import Inequality
from dualproxy.grid.arrays import Floats


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two inequalities of a split."""

    inequality: Inequality
    split: int  # later splits have higher numbers

    @property
    def needs(self) -> int:
        """A bit for each split that it rests on."""
        return 1 << self.split


@dataclass(frozen=True, eq=False)
class Cut:
    inequality: Inequality
    premises: tuple[Side, ...]  # in the order of their splits

    @property
    def needs(self) -> int:
        return sum(side.needs for side in self.premises)


Fact = Side | Cut


class CaseDual(NamedTuple):
    """It proves `bound` wherever its premises hold."""

    vectors: Mapping[str, Floats]
    premises: Mapping[Fact, float]  # with their multipliers
    bound: float


class _Pruned(NamedTuple):
    """The proof of one case: a dual, or a proof for each side of a split."""

    content: "CaseDual | dict[Side, _Pruned]"
    needs: int


@dataclass
class ChainProof:
    """Cases that cover every operating point, each with a dual.

    A case is named by the last side on the way to it, and the whole by None.
    """

    duals: dict[Side | None, CaseDual]
    splits: list[tuple[Side | None, Side, Side]] = field(default_factory=list)

    @property
    def bound(self) -> float:
        return min(dual.bound for dual in self.duals.values())

    def split(self, case: Side | None, side: Side) -> Side:
        """Divides a case into this side and its opposite, which it gives. Both keep its dual."""
        opposite = Side(side.inequality.opposite, side.split)
        self.splits.append((case, side, opposite))
        self.duals[side] = self.duals[opposite] = self.duals.pop(case)
        return opposite

    def copy(self) -> "ChainProof":
        return ChainProof(dict(self.duals), list(self.splits))

    def certificate(self) -> tuple[str, Mapping[str, Floats]]:
        """The relaxation's name and the vectors. A dual that needs no premise stands alone."""
        whole = self._pruned()
        if isinstance(whole.content, CaseDual) and not whole.content.premises:
            return "sdp-tight", whole.content.vectors
        return "chain", to_vectors(_steps(whole))

    def _pruned(self) -> _Pruned:
        """Where one side's proof does not use its split, it serves for both sides."""
        proofs = {
            case: _Pruned(dual, reduce(or_, (fact.needs for fact in dual.premises), 0))
            for case, dual in self.duals.items()
        }
        for case, *sides in reversed(self.splits):
            both, own = {side: proofs.pop(side) for side in sides}, sides[0].needs
            first, second = both.values()
            alone = (proof for proof in (second, first) if not proof.needs & own)
            proofs[case] = next(alone, _Pruned(both, (first.needs | second.needs) & ~own))
        return proofs[None]


def _in_order(whole: _Pruned) -> Iterator[tuple[Side | None, _Pruned]]:
    waiting: list[tuple[Side | None, _Pruned]] = [(None, whole)]
    while waiting:
        case, proof = waiting.pop()
        yield case, proof
        if isinstance(proof.content, dict):
            waiting += reversed(proof.content.items())


def _steps(whole: _Pruned) -> list[Step]:
    # A cut is derived once, as soon as its last premise holds.
    cuts: dict[Side | None, dict[Cut, None]] = defaultdict(dict)
    for _, (content, _) in _in_order(whole):
        for fact in content.premises if isinstance(content, CaseDual) else ():
            if isinstance(fact, Cut):
                cuts[fact.premises[-1] if fact.premises else None][fact] = None

    steps: list[Step] = []
    position: dict[Fact, int] = {}
    for case, (content, _) in _in_order(whole):
        for cut in cuts[case]:
            position[cut] = len(steps)
            steps.append(
                Step(StepKind.CUT, cut.inequality, [position[side] for side in cut.premises])
            )
        if isinstance(content, CaseDual):
            premises = [position[fact] for fact in content.premises]
            steps.append(
                Step(StepKind.DUAL, content.vectors, premises, [*content.premises.values()])
            )
        else:
            position.update(dict.fromkeys(content, len(steps)))
            steps.append(Step(StepKind.SPLIT, next(iter(content)).inequality))
    return steps
