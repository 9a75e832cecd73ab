"""What the commands return: named tuples of arrays, with a row for each instance."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from dualproxy import display
from dualproxy.errors import DualproxyError, InputError
from dualproxy.files.output.writing import Columns, ending_problem, require_writable, write_results
from dualproxy.grid.instances import Instances

if TYPE_CHECKING:
    import pandas


class Result:
    """The first base class of a named tuple.

    Callers unpack results, so their fields never change. Later values are attributes that
    unpacking leaves out, as in `os.stat_result`.
    """

    _later_columns: ClassVar[tuple[str, ...]] = ()

    def to_pandas(self) -> "pandas.DataFrame":
        """The table that the command writes, as a data frame."""
        try:
            import pandas
        except ImportError:
            raise DualproxyError("to_pandas needs pandas; run `pip install pandas`") from None
        return pandas.DataFrame(dict(self.columns()))

    def save(self, path: str | Path) -> None:
        """Write the table that the command writes.

        Args:
            path: a file whose name ends in `.csv` or `.parquet`.
        """
        if problem := ending_problem(Path(path), (".csv", ".parquet")):
            raise InputError(problem)
        require_writable(Path(path), ())
        write_results(path, [self.columns()])

    def columns(self) -> Columns:
        """The table's columns by name, without those that were not asked for."""
        fields: Any = self
        values = {name: getattr(self, name) for name in (*fields._fields, *self._later_columns)}
        return {name: column for name, column in values.items() if column is not None}

    def __init_subclass__(cls) -> None:
        """A named tuple's own `_replace` would drop the later values."""
        replace = cls._replace  # type: ignore[attr-defined]

        def with_later_values(self: Result, **changes: Any) -> Any:
            return replace(self, **changes)._with(**vars(self))

        cls._replace = with_later_values  # type: ignore[attr-defined]

    def _with(self, **attributes: Any) -> Self:
        vars(self).update(attributes)
        return self

    def _facts(self) -> list[str]:
        """What `repr` says after the number of rows."""
        return tally(getattr(self, "status", ()))

    def __repr__(self) -> str:
        fields: Any = self
        count = display.counted(len(fields.instance), "row")
        return f"<{type(self).__name__}: {'; '.join([count, *self._facts()])}>"


def tally(words: Iterable[str] | NDArray[np.str_]) -> list[str]:
    """Such as `3 feasible, 1 violated`, the commonest first; nothing if there are no words."""
    names, counts = np.unique(np.asarray(words), return_counts=True)
    listed = [f"{counts[place]:,} {names[place]}" for place in np.argsort(-counts, kind="stable")]
    return [", ".join(listed)] if listed else []


def span(name: str, values: NDArray[np.float64]) -> list[str]:
    """The range of some lower bounds in $/h; nothing if none is finite."""
    if not (finite := values[np.isfinite(values)]).size:
        return []
    low, high = (display.lower_bound(end, ",") for end in (finite.min(), finite.max()))
    return [f"{name} {low} $/h" if low == high else f"{name} {low} to {high} $/h"]


AnyResult = TypeVar("AnyResult", bound=Result)
Options = ParamSpec("Options")


def joined(batches: Iterable[AnyResult]) -> AnyResult:
    """End to end. Whatever has no rows is taken from the last batch."""
    parts: list[Any] = list(batches)
    last = parts[-1]
    if len(parts) == 1:
        return last

    def whole(name: str) -> Any:
        if isinstance(value := getattr(last, name), np.ndarray):
            return np.concatenate([getattr(part, name) for part in parts])
        if isinstance(value, Instances):
            return Instances.concatenate([getattr(part, name) for part in parts])
        return value

    return type(last)(*map(whole, last._fields))._with(**{name: whole(name) for name in vars(last)})


def gathered(batches: Callable[Options, Iterator[AnyResult]]) -> Callable[Options, AnyResult]:
    """Makes a command that yields its result in batches return it whole.

    The command line runs the same command as `__wrapped__`, and drops each batch once it is
    written, so that its memory does not grow.
    """

    @wraps(batches)
    def command(*arguments: Options.args, **options: Options.kwargs) -> AnyResult:
        return joined(batches(*arguments, **options))

    signature = inspect.signature(batches)
    # The commands' annotations stay text, so that `help` shows the short names of their types.
    whole = signature.return_annotation.removeprefix("Iterator[").removesuffix("]")
    vars(command)["__signature__"] = signature.replace(return_annotation=whole)
    return command
