"""Reading a frame from one file, or from one file per order."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...frame import Frame
from ..source import Source
from .assemble import assemble
from .fibres import source_kind
from .headers import common_meta
from .options import Fields, Options
from .registry import detect_format, named_format
from .rows import join_rows
from .unused import contents, report_resampled


def read_frame(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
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
    pixels: tuple[int, int] | None = None,
    **overrides: Any,
) -> Frame:
    """Read one extracted exposure.

    Parameters
    ----------
    path : path or list of paths
        A local file, which may be gzipped. A list, or a pattern such as ``"order_*.txt"``, gives one
        file per order; a pattern's files are sorted by the numbers in their names.
    format : str, optional
        One of `frame_formats`. By default it is detected from the contents.
    fibre : str, optional
        ``"sci"`` (or ``"A"``), ``"cal"`` (or ``"B"``) or ``"sky"``, in any letter case; the manual
        lists further names for some formats. The default is
        the fibre that the header says holds the comb, and otherwise the science fibre.
    first_order : int, optional
        The echelle order of row 0. The other rows are counted from it.
    order_step : {1, -1}, optional
        Whether the orders rise or fall with the row. By default the wavelengths decide; without
        wavelengths they rise.
    wavelength_unit : str or `~astropy.units.Unit`, optional
        The unit of the wavelengths in a plain file. The default is the unit that the file states,
        or ångströms if it states none.
    extension : str or int, optional
        The extension of a plain FITS file that holds the flux, or one of the object's in a PypeIt file.
    columns : str, list or dict, optional
        What a table's columns hold, in order, as in ``"order,wavelength,-,flux"``; or the names of
        columns, arrays or extensions, as in ``{"flux": "F_CAL"}``.
    decimal : {".", ","}, optional
        The decimal mark of a text file, needed only where it is ambiguous.
    encoding : str, optional
        The encoding of a text file. Unicode encodings are detected.
    pixels : (int, int), optional
        The first pixel to use, and the one after the last. The rest of each row is masked.
    **overrides
        Any argument of `~specutils_ip.Frame`, as a value or as the path of a file that holds it.
        None removes an array, or the comb, that the file has. ``meta`` adds to the file's.

    Returns
    -------
    `~specutils_ip.Frame`

    Raises
    ------
    `~specutils_ip.InputError`
        If the file is damaged, ambiguous or above the size limit, or if every pixel is masked.
    """
    options = Options(fibre, wavelength_unit, extension, columns, decimal, encoding)
    parts = [_read(one, format, options) for one in _paths(path)]
    frame = assemble(
        parts[0] if len(parts) == 1 else _join(parts), overrides, options, first_order, order_step
    )
    if "wavelength" not in overrides:
        report_resampled(frame)
    if pixels is None:
        return frame
    pixel = np.arange(frame.shape[1])
    if np.shape(pixels) != (2,) or not 0 <= pixels[0] < min(pixels[1], pixel.size):
        raise InputError(f"pixels must be a start and a stop within 0 to {pixel.size}, not {pixels!r}.")
    return frame.replace(mask=frame.mask | (pixel < pixels[0]) | (pixel >= pixels[1]))


def _paths(path: Any) -> list[Any]:
    if type(path) in (list, tuple):
        if not path:
            raise InputError("The list of files is empty.")
        return list(path)
    if isinstance(path, str | os.PathLike) and not os.path.exists(path) and re.search("[*?]", str(path)):
        matches = glob.glob(os.path.expanduser(path))
        # order_9 comes before order_10.
        return sorted(matches, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name)) or [path]
    return [path]


def _read(path: Any, format: str | None, options: Options) -> Fields:
    by_hand = options.extension is not None or options.columns is not None
    with Source(path) as source:
        reader = detect_format(source, by_hand) if format is None else named_format(format)
        if format is not None and source.kind != "fits" and not reader.identify(source):
            raise InputError(f"{source.name} is not in the format {reader.name!r}.")
        fields = dict(reader.read(source, options))
        no_use = fields.pop("no_use", ())
        fields["unused"] = [
            *fields.get("unused", []),
            *(n for n in contents(source) if n.upper() not in no_use),
        ]
        known = {"name": source.name, "format": reader.name, "inputs": [source.record("flux")]}
        meta = {"fibre": options.fibre} | known | common_meta(source) | fields.get("meta", {})
        if kind := source_kind(str(meta.get("source") or "")):
            meta = {"source_kind": kind} | meta
        fields["meta"] = meta | {"comb_origin": fields.pop("comb_origin", None)}
        return fields


def _join(parts: list[Fields]) -> Fields:
    meta = dict(parts[0]["meta"])
    formats = [named_format(part["meta"]["format"]) for part in parts]
    if not all(format.generic or format.also_plain for format in formats):
        raise InputError(
            "Several files make one frame only if each holds plain orders, not a whole exposure."
        )
    if len({part["meta"].get("first_pixel") for part in parts}) > 1:
        raise InputError("The files' pixel columns do not all start at the same pixel.")
    meta["inputs"] = [record for part in parts for record in part["meta"]["inputs"]]
    meta.pop("echelle_orders", None)
    unused = [name for part in parts for name in part["unused"]]
    return join_rows(parts, "these files") | {"meta": meta, "unused": unused}
