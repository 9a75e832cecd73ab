"""One error, which names the file, for whatever a damaged file raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dualproxy.errors import InputError

_DAMAGE = (OSError, EOFError, ValueError, TypeError, IndexError, AttributeError, RecursionError)


class PlacedError(InputError):
    """Its message names a file already."""


@contextmanager
def reading(place: Path | str) -> Iterator[None]:
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        is_named = str(error).startswith(str(place))
        raise PlacedError(str(error) if is_named else f"{place}: {error}") from None
    except KeyError as error:
        raise PlacedError(f"{place}: {error} is missing") from error
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:200]
        raise PlacedError(f"{place}: damaged, or not in its format ({cause})") from error
