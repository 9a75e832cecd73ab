"""Planes in the arrays that rust/src/planes reads, with their margins for rounding.

A plane's slopes are n prices, and its constant is the proven bound at no load. Its value is
rounded down by 1.01 (n + 16) roundings of the sizes of its terms. Slopes that are kept in float32,
so that more fit in cache, add one rounding of that type, which costs about 0.00001% of the bound.

A plane of `sdp-tight` also pays for any load that its rows do not allow for. Each bus's squared
load is held, in float32, against one that is certainly allowed less 16 roundings. Only a bus that
fails this test is charged, in float64 and rounded up.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dualproxy._native import SLOPE_GROUP
from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import LoadRows

_CACHE_LINE = 64  # bytes


class PlaneMargins(NamedTuple):
    """Tests take each away."""

    rounding: float = 2.0**-53  # of one operation
    narrowing: float = 2.0**-24  # of one in float32
    underflow: float = 1e-150


_MARGINS = PlaneMargins()


class _CompiledRows(NamedTuple):
    safe_squares: NDArray[np.float32]
    limits: Floats
    multipliers: Floats
    load_margin: float
    sum_margin: float
    underflow_margin: float


class Compiled(NamedTuple):
    buses: int
    slopes: NDArray[Any]
    constants: Floats
    base_mva: float
    sum_margin: float
    underflow_margin: float
    load_rows: _CompiledRows | None


def compiled(
    network: Network, slopes: Floats, constants: Floats, rows: LoadRows | None, *, narrow: bool
) -> Compiled:
    """With `narrow`, the slopes are kept in float32, and must lie in its normal range or be 0."""
    slope_error = _MARGINS.narrowing if narrow else 0
    return Compiled(
        buses=network.buses,
        slopes=padded(slopes, network.buses, np.float32 if narrow else np.float64),
        constants=constants,
        base_mva=network.base_mva,
        sum_margin=1.01 * ((slopes.shape[1] + 16) * _MARGINS.rounding + slope_error),
        underflow_margin=_MARGINS.underflow,
        load_rows=None if rows is None else _compiled_rows(rows),
    )


def padded(rows: Floats, buses: int, dtype: DTypeLike, padding: float = 0) -> NDArray[Any]:
    """The same rows, in which each run of so many `buses` starts a line of cache."""
    runs, width = rows.reshape(-1, buses), -(-buses // SLOPE_GROUP) * SLOPE_GROUP
    size = len(runs) * width * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(-1, width)
    aligned[:, :buses], aligned[:, buses:] = runs, padding
    return aligned.reshape(len(rows), -1)


def _compiled_rows(rows: LoadRows) -> _CompiledRows:
    # Five roundings in float32 go into the comparison of a squared load with these.
    with np.errstate(over="ignore"):
        squares = rows.safe_load**2 * (1 - 16 * _MARGINS.narrowing)
        safe_squares = padded(squares[None], len(squares), np.float32, np.inf)
    limits = np.column_stack([*rows.least, *rows.most, rows.cap, rows.least_w])
    margins = rows.load_margin, rows.sum_margin, rows.underflow_margin
    return _CompiledRows(safe_squares, limits, rows.multipliers, *margins)
