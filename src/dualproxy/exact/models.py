"""The exact check for each relaxation, by the name that a certificate file gives."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from dualproxy.exact.chain.model import ExactChain
from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.soc import ExactSoc
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.network import Network


class ExactModel(Protocol):
    def bound(self, vectors: Mapping[str, Iterable[float]], with_costs: bool) -> Fraction:
        """From pd, qd and every dual. Without costs, a positive value proves infeasibility."""
        ...


class _Check(NamedTuple):
    fields: tuple[str, ...]
    model: Callable[[Network, Mapping[str, Any]], ExactModel]  # with the file's header


_SDP = _Check(ExactSdp.FIELDS, lambda network, _: ExactSdp(network))
_CHECKS = {
    "soc": _Check(ExactSoc.FIELDS, lambda network, header: ExactSoc(network, header["cones"])),
    "sdp": _SDP,
    "sdp-tight": _SDP,
    "chain": _Check(ExactChain.FIELDS, lambda network, _: ExactChain(network)),
}


def certificate_fields(relaxation: str) -> tuple[str, ...]:
    return _check_of(relaxation).fields


def exact_model(network: Network, relaxation: str, header: Mapping[str, Any]) -> ExactModel:
    return _check_of(relaxation).model(network, header)


def _check_of(relaxation: object) -> _Check:
    if not (isinstance(relaxation, str) and relaxation in _CHECKS):
        raise Rejected(f"the relaxation {relaxation!r} is none of {', '.join(_CHECKS)}")
    return _CHECKS[relaxation]
