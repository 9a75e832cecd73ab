"""A mapping such as {"pg": matrix, "vm": frame} as the columns of one table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import (
    Column,
    arrow_column,
    column_labels,
    column_of,
    float_array,
    has_index,
    is_count,
    label_text,
)
from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.elements import QUANTITIES
from dualproxy.files.tables.headers import heading_of
from dualproxy.files.tables.matching import NameIndex
from dualproxy.files.tables.names import index_names


def mapping_columns(origin: Origin, mapping: Mapping[Any, Any]) -> list[Column]:
    """Each value is a column; or, under the name of a quantity, a matrix or a frame of it."""
    given = {label_text(key): values for key, values in mapping.items() if values is not None}
    roles = {name: heading_of(name).role for name in given}
    is_long = "bus" in roles.values() or _numbers_other_holders(given)
    matrices = {
        name: _as_frame_if_labelled(values)
        for name, values in given.items()
        if roles[name] in QUANTITIES and not (is_long and _dimensions(values) < 2)
    }
    others = {name: values for name, values in given.items() if name not in matrices}
    indexes = [values.index for values in others.values() if _is_series(values)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise origin.error("its Series have different indexes; join them in a frame")
    columns = [column_of(name, values) for name, values in others.items()]
    frames = {name: values for name, values in matrices.items() if has_index(values)}
    if frames:
        columns += aligned_rows(origin, frames, given.get("instance"))
    for name, values in (matrices | frames).items():
        columns += _matrix_columns(origin, name, values)
    return columns


def _numbers_other_holders(given: Mapping[str, Any]) -> bool:
    """Whether it is a long table by element, area, zone or load."""
    keys = {heading_of(name).key for name in given}
    return bool(keys & {"element", "area", "zone"} or ("load" in keys and keys & {"pd", "p"}))


def aligned_rows(origin: Origin, frames: dict[str, Any], instances: Any) -> list[Column]:
    """Puts the rows of `frames` in one order, and gives the column of their names, if any."""
    leader = next(iter(frames))
    index = frames[leader].index
    names = index_names(index)
    for name, frame in frames.items():
        if not frame.index.equals(index):
            order = NameIndex(index_names(frame.index), origin).order_of(names)
            if order is None:
                raise origin.error(f"{leader} and {name} must have the same row labels")
            frames[name] = frame.iloc[order]
    if instances is not None:
        # Labels that are not the given names, such as a plain count, say nothing of the order.
        order = NameIndex(names, origin).order_of(np.asarray(instances))
        if order is not None and not is_count(index):
            frames.update({name: frame.iloc[order] for name, frame in frames.items()})
        return []
    if not index.is_unique:
        origin.warn("rows", "row labels are repeated, so the instances are numbered from 0")
        return []
    return [] if is_count(index) else [Column("instance", arrow_column(names))]


def _matrix_columns(origin: Origin, name: str, values: Any) -> list[Column]:
    matrix = float_array(name, values)
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"{name} must have the shape (instances, {QUANTITIES[heading_of(name).role or name]}), "
            f"not {matrix.shape}"
        )
    labels = column_labels(values)
    if labels and all(heading_of(label).number is None for label in labels):
        origin.warn("labels", f"the labels of {name} hold no numbers, so its order is used")
    elif labels:
        names = (f"{name} {_element_of(label)}" for label in labels)
        return list(map(Column, names, matrix.T))
    return [Column(name, np.atleast_2d(matrix))]


def _element_of(label: str) -> str:
    """`pd_12` is element 12 in a frame of any quantity. `area 1` stays what it is."""
    heading = heading_of(label)
    if heading.word == "g" and heading.number is not None:
        return f"gen {heading.number}"
    if heading.quantity is None or heading.unit == "other":
        return label
    return {"buses": "bus ", "generators": "gen "}.get(heading.owner, "") + str(heading.number)


def _as_frame_if_labelled(values: Any) -> Any:
    """A Series is one instance, or several if its index is (instance, element)."""
    if not _is_series(values):
        return values
    if values.index.nlevels == 1:
        return values.to_frame(0).T
    if not values.index.is_unique:
        raise InputError("a Series of loads or of a dispatch must not repeat a label")
    return values.unstack().reindex(values.index.droplevel(-1).unique())


def _is_series(values: Any) -> bool:
    return has_index(values) and values.ndim == 1


def _dimensions(values: Any) -> int:
    if isinstance(values, list | tuple):
        return 1 + (_dimensions(values[0]) if values else 0)
    return getattr(values, "ndim", 0)
