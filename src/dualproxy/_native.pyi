from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Complexes = NDArray[np.complex128]
_Loads = tuple[_Floats, _Floats]

SOLVER_SOURCE: str
COMPLETION_SOURCE: str
CHOLESKY_SOURCE: str
AC_SOURCE: str
SKETCH_RANK: int
SLOPE_GROUP: int

class BranchFlows:
    def __init__(self, buses: int, branches: list[list[int]]) -> None: ...
    def flows(
        self,
        admittances: Sequence[NDArray[np.complex128]],
        voltages: Sequence[_Floats],
        moves: Sequence[_Floats],
        is_complex: bool,
    ) -> tuple[NDArray[np.complex128], _Floats, list[_Floats]]: ...
    def search(
        self,
        admittances: Sequence[NDArray[np.complex128]],
        voltages: Sequence[_Floats],
        ranges: Sequence[_Floats],
        headroom: _Floats,
        tolerance: float,
    ) -> tuple[NDArray[np.bool_], list[_Floats]]: ...

class ConicProblem:
    def __init__(self, problem: object) -> None: ...
    def solve(
        self, b: list[float], extended: bool, settings: dict[str, float]
    ) -> dict[str, Any]: ...

class FusedCompletion:
    def __init__(self, tables: dict[str, Any], vectorised: bool = True) -> None: ...
    def certify(
        self, variant: tuple[bool, bool], points: NDArray[Any], loads: _Loads, threads: int
    ) -> _Floats: ...
    def differentiate(
        self, variant: tuple[bool, bool], points: NDArray[Any], loads: _Loads, threads: int
    ) -> tuple[_Floats, NDArray[Any]]: ...

class PowerFlow:
    def __init__(self, buses: int, branches: list[list[int]], settings: object) -> None: ...
    def solve(
        self,
        admittances: tuple[_Complexes, _Complexes, _Complexes],
        injection: _Complexes,
        voltages: tuple[_Floats, _Floats],
        held: NDArray[np.bool_],
    ) -> tuple[NDArray[np.bool_], _Complexes]: ...

class SteeredFlow:
    def __init__(
        self,
        flow: PowerFlow,
        admittances: tuple[_Complexes, _Complexes, _Complexes],
        limits_current: NDArray[np.bool_],
        held: NDArray[np.bool_],
        controls: tuple[NDArray[np.int64], _Floats],
    ) -> None: ...
    def settle(
        self, voltages: _Floats, fixed_inputs: _Floats, controls: _Floats
    ) -> _Floats | None: ...
    def response(self, voltages: _Floats, fixed_inputs: _Floats, controls: _Floats) -> _Floats: ...
    def slopes(self, voltages: _Floats, quantities: NDArray[np.int64]) -> _Floats: ...
    def curvature(
        self, voltages: _Floats, prices: _Floats, controls: NDArray[np.int64]
    ) -> _Floats: ...

class Cholesky:
    def __init__(self, buses: int, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> None: ...
    def factorise(
        self,
        diagonal: _Floats,
        entries: _Complexes,
        vmax: _Floats,
        expected: _Floats,
        floors: tuple[float, float],
    ) -> tuple[_Floats, _Floats]: ...

class Descents:
    def __init__(
        self,
        controls: object,
        objective: object,
        start: object,
        program_class: type,
        is_shared: bool,
    ) -> None: ...
    def end(
        self, fixed_inputs: _Floats, quantities: _Floats
    ) -> tuple[tuple[_Floats, _Floats] | None, bool]: ...

def largest_excess(
    values: _Floats, range: Sequence[_Floats]
) -> tuple[_Floats, NDArray[np.int64]]: ...
def plane_values(planes: object, chosen: NDArray[np.uintp], loads: _Loads) -> _Floats: ...
def search_planes(
    planes: object, sketch: object, effort: object, loads: _Loads
) -> tuple[_Floats, NDArray[np.uintp]]: ...
