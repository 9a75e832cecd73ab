"""A bank on grids with outages or other data. Every dual is proven anew on such a grid."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import generators_value
from dualproxy.grid.instances import GENERATOR_DATA, Instances, changed_network
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.grid.outages import Outages, changes_for, outages_in
from dualproxy.proxies.bank.envelope import Envelope
from dualproxy.proxies.bank.findings import PLANE, RAY, Finding, duals_of
from dualproxy.proxies.bank.planes import Planes
from dualproxy.proxies.bank.redispatch import Cuts, best_mixture
from dualproxy.proxies.interface import Proofs, best_of
from dualproxy.relaxations.interface import Relaxation
from dualproxy.solvers.interface import DualBeforeOutage
from dualproxy.solvers.kinds import kind_of

# An outage's own few solves are joined by this many of the intact grid's.
_BORROWED = 8
# How many buses' worth of grids stay prepared.
_REMEMBERED_BUSES = 200_000


class ChangedGrids:
    def __init__(self, relaxation: Relaxation, findings: Sequence[Finding], blend: int) -> None:
        self._relaxation, self._findings, self._blend = relaxation, findings, blend
        self._network = relaxation.network
        self._by_outages: dict[Outages, list[Finding]] = {}
        for finding in findings:
            self._by_outages.setdefault(finding.outages, []).append(finding)
        self._envelope = lru_cache(_REMEMBERED_BUSES // self._network.buses)(self._new_envelope)
        self._cuts = cache(self._new_cuts)

    def proofs(self, network: Network, instances: Instances) -> Proofs:
        """For instances that all have this network."""
        outages = outages_in(network, instances.changes_at(0))
        if (
            outages in self._by_outages
            and self._without(outages).fingerprint == network.fingerprint
        ):
            return self._envelope(outages).proofs(instances.loads)
        return self._from_other_grids(self._relaxation.on(network), outages, instances.loads)

    def _without(self, outages: Outages) -> Network:
        return changed_network(self._network, changes_for(self._network, outages))

    def _branches_among(self, outages: Outages) -> Outages:
        return tuple(element for element in outages if element < self._network.branches)

    def _new_envelope(self, outages: Outages) -> Envelope:
        relaxation = self._relaxation.on(self._without(outages))
        borrowed = [
            finding._replace(dual=relaxation.carried(finding.dual[None])[0])
            for finding in self._by_outages.get((), [])[:_BORROWED]
        ]
        return Envelope(relaxation, self._by_outages[outages] + borrowed, self._blend)

    def _new_cuts(self, open_branches: Outages) -> Cuts:
        """Of the solves with just these branches out, whatever their generators were."""
        own = [
            finding
            for finding in self._findings
            if self._branches_among(finding.outages) == open_branches
        ]
        relaxation = self._relaxation.on(self._without(open_branches))
        parts = []
        for kind, model in ((PLANE, relaxation), (RAY, relaxation.without_costs)):
            duals = duals_of(own or self._findings, kind, model.dual_length)
            if len(duals):
                planes = Planes(model, duals)
                constants = planes.constants - generators_value(model.network, planes.slopes)
                parts.append((duals, planes.slopes, constants, np.full(len(duals), kind == RAY)))
        return Cuts(*map(np.concatenate, zip(*parts, strict=True)))

    def _from_other_grids(self, relaxation: Relaxation, outages: Outages, loads: Loads) -> Proofs:
        """Tries the solves that had these branches out, or failing that some or none of them."""
        wanted = self._branches_among(outages)
        known = {self._branches_among(seen) for seen in self._by_outages} | {()}
        nearest = [wanted] if wanted in known else [k for k in sorted(known) if {*k} <= {*wanted}]
        network = relaxation.network
        has_other_generators = not all(
            np.array_equal(getattr(network, name), getattr(self._network, name))
            for name in GENERATOR_DATA
        )
        candidates, rays, offers = [], [], []
        for seen in nearest:
            cuts = self._cuts(seen)
            highest, promised = cuts.highest(network, loads, rays=False)
            candidates.append(highest)
            if cuts.is_ray.any():
                rays.append(cuts.highest(relaxation.without_costs.network, loads, rays=True)[0])
            if has_other_generators:
                mixtures, is_infeasible = best_mixture(cuts, network, loads)
                candidates.append(mixtures)
                rays += [mixtures] * is_infeasible.any().item()
                highest = np.where(is_infeasible[:, None], highest, mixtures)
            if seen != wanted:
                offers.append(_Offer(highest, promised, np.setdiff1d(wanted, seen)))
        proofs = best_of(relaxation, candidates, loads)
        if rays:
            proofs = _unless_refuted(proofs, best_of(relaxation.without_costs, rays, loads))
        return _mended(proofs, offers, loads) if offers else proofs


class _Offer(NamedTuple):
    """For each load, the best dual of a grid with fewer branches out, and its plane there."""

    duals: Floats
    promised: Floats
    opened: Integers


def _unless_refuted(proofs: Proofs, refuted: Proofs) -> Proofs:
    return Proofs(
        proofs.relaxation,
        np.where(refuted.bound > 0, np.inf, proofs.bound),
        lambda row: (refuted if refuted.bound[row] > 0 else proofs).dual(row),
    )


def _mended(proofs: Proofs, offers: list[_Offer], loads: Loads) -> Proofs:
    """Each load's most promising dual is mended, and kept if it then proves more."""
    relaxation, bounds, better = proofs.relaxation, proofs.bound.copy(), {}
    for row, best in enumerate(np.argmax([offer.promised for offer in offers], axis=0)):
        duals, promised, opened = offers[best]
        before = DualBeforeOutage(duals[row], opened, promised[row], bounds[row])
        for solved in kind_of(relaxation).mended(relaxation, before, loads[[row]]):
            bounds[row], better[row] = solved.bound, solved.outcome.dual
    return Proofs(
        relaxation,
        bounds,
        lambda row: proofs.dual(row) if (own := better.get(row)) is None else own,
    )
