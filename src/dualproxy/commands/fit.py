"""`dualproxy fit`."""

from __future__ import annotations

import math
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from dualproxy import clock
from dualproxy.bounding.samples import random_sample
from dualproxy.commands.options import given, refuse, refuse_soc_options
from dualproxy.errors import InputError
from dualproxy.files.cases.unit_costs import warn_of_unit_costs
from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import Case, CaseLike, open_case
from dualproxy.files.study import LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.files.tables.every_outage import is_every_outage
from dualproxy.grid.instances import Instances
from dualproxy.grid.outages import with_every_outage
from dualproxy.grid.sampler import Sampler, default_upper_factor
from dualproxy.installed import FOR_NEURAL_METHODS, package_digest, require_packages
from dualproxy.proxies.bank.bank import BANK_METHODS, Bank
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.bank.fitting import BankFit, default_solves, without_rare_outages
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.methods import NEURAL_METHODS
from dualproxy.proxies.settings import BankSettings
from dualproxy.proxies.starts import add_starts
from dualproxy.relaxations.interface import Name, Relaxation
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.running.cores import cores_for, libraries_within
from dualproxy.running.outputs import Outputs
from dualproxy.solvers.kinds import kind_named, kind_of, relaxation_of


def fit(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    method: str = "bank",
    relaxation: Name | None = None,
    cones: Cones | None = None,
    solves: int | None = None,
    blend: int | None = None,
    minutes: float | None = None,
    steps: int | None = None,
    start_loads: int | None = None,
    seed: int = 0,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Proxy:
    """Make a proxy, which bounds any instance of a grid without a solve, and speeds up `dispatch`.

    Args:
        case: the grid; see `read_case`.
        loads: a history to learn from, in MW and MVAr. By default a dataset's own instances, or
            else the nominal load, perturbed as in the paper.
        method: `bank`, `sdp-bank` (a bank of `sdp-tight` duals), or a neural method such as
            `nu-polar` or `plain-nu-polar`.
        relaxation: a bank's: `soc` (the default), `sdp` or `sdp-tight`.
        cones: for `soc`: one cone for each bus `pair` (the default) or each `branch`.
        solves: the most instances that a bank solves. The default suits the grid's size.
        blend: how many runners-up a bank mixes into each bound: tighter, but slower.
        minutes: a bank starts no further solve after this long.
        steps: a neural method's training steps.
        start_loads: how many loads a warm-started neural method solves first.
        seed: of the perturbation, the sample of a long history, and the training.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: for a bank: `"n-1"` for every single outage, or a table `instance,element,id`.
        generators: for a bank: a table `instance,gen` with other limits or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: where to save the proxy. A fit that is interrupted then leaves the bank so far,
            and goes on from there when it is called again.
    """
    if method not in (*BANK_METHODS, *NEURAL_METHODS):
        choices = ", ".join([*BANK_METHODS, *NEURAL_METHODS])
        raise InputError(f"unknown method {method!r}; choose from {choices}")
    relaxation = relaxation or ("sdp-tight" if method == "sdp-bank" else "soc")
    refuse_soc_options(relaxation, cones=cones)
    if method in BANK_METHODS:
        refuse(f"the method {method}", steps=steps, start_loads=start_loads)
        _check_bank_settings(solves, blend, minutes)
    else:
        refuse(f"the method {method}", solves=solves, blend=blend, minutes=minutes)
        require_packages(f"the method {method}", FOR_NEURAL_METHODS)
    # `bank` takes any relaxation, and a neural method those that a plain bank is made of.
    needed = method if method in BANK_METHODS else "bank"
    if method != "bank" and kind_named(relaxation).bank_method != needed:
        raise InputError(f"the method {method} does not work with the relaxation {relaxation}")
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed: must be a whole number, at least 0, not {seed!r}")

    cores = cores_for(jobs)
    Outputs(proxy=output).check((case, loads, outages, generators))
    opened = open_case(case)
    network = opened.network
    sampler = Sampler("dualproxy fit", seed, upper=default_upper_factor(case))
    pool = _pool(opened, loads, loads_by, sampler, outages, generators, decimal)
    if method in BANK_METHODS:
        if outages is None:
            pool = without_rare_outages(relaxation, network.buses, pool, solves)
        with libraries_within(cores):
            model = relaxation_of(network, relaxation, cones or "pair", pool.loads)
            return _fitted_bank(model, pool, solves, blend or 0, minutes, cores, output)

    from dualproxy.proxies.neural.fitting import fit_neural

    if pool.changes:
        warnings.warn(
            f"{method} learns from the loads alone. Its bounds for outages and other generator "
            "data are valid, but a bank's are tighter",
            stacklevel=2,
        )
    settings = given(steps=steps, start_loads=start_loads, seed=seed, output=output)
    with redirect_stdout(sys.stderr), threadpool_limits(jobs and cores):
        return fit_neural(method, relax(network, cones or "pair"), pool.loads, **settings)


def _fitted_bank(
    relaxation: Relaxation,
    pool: Instances,
    solves: int | None,
    blend: int,
    minutes: float | None,
    cores: int,
    output: str | Path | None,
) -> Bank:
    kind = kind_of(relaxation)
    count = solves or default_solves(kind.name, relaxation.network.buses, pool)
    # An SOC bank of one grid is quick, and on one thread it is the same on every machine.
    threads = 1 if kind.is_quick and not pool.changes else cores
    with checkpoint_for(output, package_digest()) as checkpoint:
        progress = BankFit(relaxation, pool, count, checkpoint)
        try:
            deadline = clock.deadline_in(minutes and 60 * minutes)
            progress.run(threads, 60 * (minutes or math.inf))
            add_starts(bank := progress.bank(blend), pool, deadline)
        except (KeyboardInterrupt, SystemExit):
            if output and progress.has_found_anything:
                _save_unfinished(progress.bank(blend), Path(output))
            raise
        if output:
            bank.save(output)
    return bank


def _save_unfinished(bank: Bank, output: Path) -> None:
    """Beside an earlier file, which may be the better of the two."""
    path = output.with_stem(f"{output.stem}-unfinished") if output.exists() else output
    bank.save(path)
    print(
        f"\nstopped: {path} is a usable bank of {len(bank.findings)} solves; "
        "give the same command again to go on",
        file=sys.stderr,
    )


def _check_bank_settings(solves: int | None, blend: int | None, minutes: float | None) -> None:
    try:
        BankSettings(**given(solves=solves, blend=blend))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg']}") from None
    if minutes is not None and not minutes > 0:
        raise InputError(f"minutes: must be positive, not {minutes}")


def _pool(
    case: Case,
    history: LoadsLike | None,
    loads_by: LoadsBy,
    sampler: Sampler,
    outages: TableLike | None,
    generators: TableLike | None,
    decimal: str | None,
) -> Instances:
    """Training instances in random order."""
    every_outage = is_every_outage(outages)
    tables = given(outages=None if every_outage else outages, generators=generators)
    network, has_history = case.network, history is not None or case.dataset is not None
    size = pool_size(network)
    if not has_history and not tables and loads_by == "bus":
        warn_of_unit_costs(case.name, network)
        pool = Instances.of(sampler.sample(network, range(size)))
    else:
        study = open_study(case, history, loads_by=loads_by, decimal=decimal, **tables)
        pool = random_sample(study, size, sampler.seed)
        if not has_history:  # the tables say how grids differ, and the sampler how loads do
            loads = sampler.sample(network, range(max(len(pool), size // 8)))
            changes = pool[np.arange(len(loads)) % len(pool)].changes
            pool = Instances(loads.instance, loads.pd, loads.qd, changes)
    return with_every_outage(network, pool) if every_outage else pool
