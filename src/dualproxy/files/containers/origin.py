"""Errors and warnings that say where in an input their cause is."""

import warnings

from dualproxy.errors import InputError, InputWarning


class Origin:
    """A file or an argument. A place in it is a line, a row or a position."""

    def __init__(self, label: str, unit: str = "row") -> None:
        self.label, self._unit = label, unit
        self._warned: set[str] = set()

    def where(self, place: int | None) -> str:
        return self.label if place is None else f"{self.label}, {self._unit} {place}"

    def error(self, cause: str, place: int | None = None) -> InputError:
        return InputError(f"{self.where(place)}: {cause}")

    def warn(self, kind: str, cause: str, place: int | None = None) -> None:
        """Only the first warning of each kind is given."""
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(f"{self.where(place)}: {cause}", InputWarning, stacklevel=2)


class Unheard(Origin):
    """Of values that are read only to be compared with others."""

    def warn(self, kind: str, cause: str, place: int | None = None) -> None:
        return
