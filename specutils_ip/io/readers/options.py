"""The choices that a reader may need from the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """The options of `read_frame` that are passed on to a format's reader. None means not given."""

    fibre: str | None = None
    wavelength_unit: Any = None
    extension: str | int | None = None
    columns: Sequence[str | None] | Mapping[str, str] | str | None = None
    decimal: str | None = None
    encoding: str | None = None
