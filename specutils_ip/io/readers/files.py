"""Reading a frame from a file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ...frame import Frame
from ..source import Source
from .assemble import assemble
from .options import Options
from .registry import Fields, detect_format, named_format

__all__ = ["read_frame"]

Path = str | os.PathLike[str]


def read_frame(
    path: Path,
    *,
    format: str | None = None,
    fibre: str | None = None,
    first_order: int | None = None,
    order_step: int | None = None,
    wavelength_unit: Any = None,
    extension: str | int | None = None,
    columns: Sequence[str | None] | Mapping[str, str] | str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **overrides: Any,
) -> Frame:
    """Read one extracted exposure."""
    options = Options(fibre, wavelength_unit, extension, columns, decimal, encoding)
    return assemble(_read(path, format, options), overrides, options, first_order, order_step)


def _read(path: Path, format: str | None, options: Options) -> Fields:
    with Source(path) as source:
        reader = detect_format(source) if format is None else named_format(format)
        fields = dict(reader.read(source, options))
        known = {"name": source.name, "format": reader.name, "inputs": [source.record("flux")]}
        fields["meta"] = {"fibre": options.fibre} | known | fields.get("meta", {})
        return fields
