"""Proxies as the public functions take them."""

from dataclasses import replace
from pathlib import Path

from dualproxy.errors import InputError
from dualproxy.files.opening import (
    Case,
    CaseLike,
    open_case,
    pglib_cases,
    published_case,
    read_case,
)
from dualproxy.files.stored.fingerprints import is_fingerprint_of
from dualproxy.grid.labels import NO_VOLTAGE_LIMITS, Labels, VoltageDoubt, VoltageRules
from dualproxy.grid.network import Network
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.loading import load_proxy

ProxyLike = Proxy | str | Path


def open_proxy(source: ProxyLike) -> Proxy:
    if isinstance(source, Proxy):
        return source
    advice = "make one first, with `dualproxy fit CASE -o PROXY` or `dualproxy.fit(case)`"
    if not isinstance(source, str | Path):
        raise InputError(f"the proxy must be a proxy or its file, not {_kind(source)}; {advice}")
    is_named_case = not Path(source).is_file() and published_case(str(source))
    if is_named_case or Path(source).is_dir() or Path(source).suffix in (".m", ".mat", ".json"):
        raise InputError(
            f"{source}: is a case, not a proxy; run `dualproxy fit {source} -o PROXY` first"
        )
    return load_proxy(source)


def _kind(value: object) -> str:
    return "a case" if isinstance(value, Network) else f"a {type(value).__name__}"


def require_same_network(proxy: Proxy, source: ProxyLike, case: Case) -> None:
    if not is_fingerprint_of(proxy.relaxation.network.fingerprint, case.network):
        other = case.argument or "the one given"
        raise InputError(f"{_name(source)}: made for another network than {other}")


def _name(source: ProxyLike) -> str:
    return str(source) if isinstance(source, str | Path) else "the proxy"


def case_of(proxy: Proxy, source: ProxyLike, case: CaseLike | None, needs_rows: bool) -> Case:
    """The proxy's grid, which `case` must be. Tables that name elements need the case's rows."""
    own = proxy.relaxation.network
    if case is not None:
        opened = open_case(case)
        require_same_network(proxy, source, opened)
        return Case(opened.name, opened.network)  # without any instances of its own
    if not needs_rows or proxy.provenance.get("has_rows", True):
        return open_case(_with_unknown_voltages(own) if needs_rows else own)
    for published in pglib_cases():
        is_candidate = published.startswith(f"case{own.buses + len(own.isolated_bus_id)}")
        if is_candidate and is_fingerprint_of(own.fingerprint, read_case(published)):
            return open_case(published)
    raise InputError(
        f"{_name(source)}: format version 1 does not record the case's rows, by which outages and "
        "generators are named; give its case with --case"
    )


def _with_unknown_voltages(network: Network) -> Network:
    """Format version 3 stored a pandapower net, known by its limits on current, without labels."""
    if network.labels != Labels() or not network.limits_current.any():
        return network
    buses = network.bus_id[network.gen_bus].tolist()
    doubts = {bus: VoltageDoubt(*NO_VOLTAGE_LIMITS, outage_at=bus) for bus in buses}
    return replace(network, labels=Labels(voltages=VoltageRules(doubts=doubts)))


def proxy_for(case: Case, source: ProxyLike, relaxation: str | None) -> Proxy:
    proxy = open_proxy(source)
    require_same_network(proxy, source, case)
    if relaxation not in (None, own := proxy.relaxation.name):
        raise InputError(f"the proxy has its own relaxation, {own}, and not {relaxation}")
    return proxy
