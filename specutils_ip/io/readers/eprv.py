"""Level 2 of the EPRV data standard."""

import re

import numpy as np

from ...core.arrays import Array, deviation
from ...core.errors import InputError
from ..fits_file import keyword
from ..names import spectral_unit
from ..source import Source
from .fibres import choose_fibre, fibre_word
from .headers import common_meta
from .options import Options
from .registry import Fields
from .traces import join_traces

_CALIBRATORS = re.compile(r"(?i)cal|fp|etalon|lfc|comb|thar|urne|une|wave")


def identify(source: Source) -> bool:
    """Return whether the file has the standard's first trace."""
    return source.has("TRACE1_FLUX", "TRACE1_WAVE")


def read(source: Source, options: Options) -> Fields:
    """Read every trace of one fibre as its slices, or one trace by a name such as ``"trace2"``."""
    found = (re.fullmatch(r"TRACE(\d+)_FLUX", hdu.name.upper()) for hdu in source.hdus if hdu.size)
    numbers = [int(match[1]) for match in found if match]
    traces = {kind: [n for n in numbers if _kind(source, n) == kind] for kind in ("sci", "cal", "sky")}
    traces = {kind: members for kind, members in traces.items() if members}
    asked = None if options.fibre is None else fibre_word(options.fibre)
    if asked is not None:
        traces |= {f"trace{number}": [number] for number in numbers}
    lit = {kind: _light(source, members[0]) for kind, members in traces.items()}
    fibre = choose_fibre(asked, lit, source.name)
    meta = common_meta(source) | {"fibre": fibre, "source": lit[fibre], "berv": _berv(source)}
    return join_traces([_trace(source, number, options) for number in traces[fibre]], meta, source.name)


def _kind(source: Source, number: int) -> str:
    stated = source.text(f"TRACE{number}").lower()
    if stated in ("sci", "cal", "sky"):
        return stated
    # Some translators write the light source here. NEID's traces have fixed places.
    if source.text("INSTRUME").upper() == "NEID" and number in (1, 2, 3):
        return ("sci", "sky", "cal")[number - 1]
    return "cal" if _CALIBRATORS.match(stated) else "sci"


def _light(source: Source, number: int) -> str:
    for stated in (source.text(f"CLSRC{number}"), source.text(f"TRACE{number}")):
        if stated.lower() not in ("", "none", "unknown", "undefined", "sci", "cal"):
            return stated
    return source.text("OBJECT") if _kind(source, number) == "sci" else ""


def _trace(source: Source, number: int, options: Options) -> Fields:
    def optional(*contents: str) -> Array | None:
        names = (f"TRACE{number}_{content}" for content in contents)
        return next(
            (source.image(name) for name in names if source.has(name) and source.find(name).size), None
        )

    flux = np.atleast_2d(source.image(f"TRACE{number}_FLUX"))
    wavelength = source.image(f"TRACE{number}_WAVE")
    unit = (
        options.wavelength_unit or keyword(source.find(f"TRACE{number}_WAVE").header, "BUNIT") or "Angstrom"
    )
    return {
        "flux": flux,
        "wavelength": wavelength << spectral_unit(unit, f"The wavelength unit in {source.name}"),
        "uncertainty": deviation(source.image(f"TRACE{number}_VAR")),
        "blaze": optional("BLAZE"),
        "mask": optional("QUALITY", "QUALDATA"),
        "orders": _orders(source, len(flux)),
    }


def _orders(source: Source, n_rows: int) -> np.ndarray | None:
    try:
        table = source.columns("ORDER_TABLE")
        orders = np.array(table["echelle_order"], dtype=float)[np.argsort(table["order_index"])]
    except (InputError, KeyError):
        return None
    return orders.astype(int) if orders.shape == (n_rows,) and np.isfinite(orders).all() else None


def _berv(source: Source) -> float | None:
    try:
        kilometres = source.image("BARYCORR_KMS")
    except InputError:
        return None
    return float(np.nanmedian(kilometres)) * 1e3 if np.isfinite(kilometres).any() else None
