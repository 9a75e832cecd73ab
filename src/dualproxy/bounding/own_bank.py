"""A bank that is fitted on a study's own instances, where that is cheaper than solving them all."""

import logging
from pathlib import Path
from typing import NamedTuple

from dualproxy.bounding.samples import random_sample
from dualproxy.bounding.sources import BoundSource, from_proxy
from dualproxy.files.checkpoints import only_progress_at_stake
from dualproxy.files.study import Batch, Study
from dualproxy.grid.instances import BRANCH_DATA, BUS_DATA, Instances
from dualproxy.grid.network import Network
from dualproxy.grid.outages import without_implied_voltages
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.bank.fitting import BankFit, default_solves, without_rare_outages
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.loading import load_proxy
from dualproxy.proxies.starts import add_starts
from dualproxy.running.pieces import arrays_of
from dualproxy.running.runner import Run
from dualproxy.solvers.kinds import relaxation_of

# A solve of its own is tighter than a bank, so a bank must save at least this factor.
_WORTH_A_BANK = 2
_log = logging.getLogger(__name__)


class BankPlan(NamedTuple):
    relaxation: str
    pool: Instances
    solves: int


def bank_plan(study: Study, relaxation: str) -> BankPlan | None:
    """None if each instance should be solved."""
    network = study.case.network
    sample = random_sample(study, pool_size(network), seed=0)
    pool = without_rare_outages(relaxation, network.buses, sample)
    solves = default_solves(relaxation, network.buses, pool)
    # A dual is of little use on a grid with other admittances.
    changes = without_implied_voltages(network, sample.changes)
    has_other_grids = bool(changes.keys() & {*BRANCH_DATA, *BUS_DATA})
    if has_other_grids or len(study) <= _WORTH_A_BANK * solves:
        return None
    return BankPlan(relaxation, pool, solves)


def fitted(network: Network, plan: BankPlan, threads: int, checkpoint: Path | None) -> Bank:
    name, pool, solves = plan
    _log.info(f"Fitting a bank of {solves} {name} solves, which is cheaper than solving all.")
    fit = BankFit(relaxation_of(network, name, "pair", pool.loads), pool, solves, checkpoint)
    fit.run(threads)
    return fit.bank(blend=0)


def kept_or_fitted(plan: BankPlan, run: Run, with_starts: bool) -> Proxy:
    finished, checkpoint = (
        run.journal.path_for(step, arrays_of(Batch(plan.pool, None)))
        for step in ("bank", "fitting")
    )
    if finished and finished.exists():
        return load_proxy(finished)
    bank = fitted(run.network, plan, run.cores, checkpoint)
    if with_starts:
        add_starts(bank, plan.pool)
    if finished:
        with only_progress_at_stake(finished):
            bank.save(finished)
    return bank


def from_own_bank(network: Network, bank: Proxy) -> BoundSource:
    return from_proxy(
        network, bank, f"a bank fitted on {bank.provenance['solves']} of these instances"
    )
