"""What a case calls its elements, and how it groups them. No bound depends on any of it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError


@dataclass(frozen=True)
class Labels:
    """Buses are known by their numbers. One that has no name, area or zone is left out."""

    bus_names: dict[int, str] = field(default_factory=dict)
    areas: dict[int, int] = field(default_factory=dict)
    zones: dict[int, int] = field(default_factory=dict)

    def to_array(self) -> NDArray[np.uint8]:
        """The bytes of its JSON."""
        from pydantic import TypeAdapter

        return np.frombuffer(TypeAdapter(Labels).dump_json(self), np.uint8)

    @classmethod
    def from_array(cls, array: NDArray[np.uint8]) -> Self:
        from pydantic import TypeAdapter, ValidationError

        try:
            return TypeAdapter(cls).validate_json(array.tobytes())
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise InputError(f"the network's labels are damaged ({cause})") from None
