"""Level 2 of the EPRV data standard, in whose variance some translators write something else."""

import re

import astropy.units as u
import numpy as np

from ...core.arrays import Array, deviation
from ...core.errors import InputError, log
from ..fits_file import card_text
from ..names import parse_unit, spectral_unit
from ..source import Source
from .fibres import choose_fibre, fibre_word
from .headers import COMB_CARDS, eso_comb_cards, header_comb
from .options import Fields, Options
from .rows import join_traces
from .three_fibres import KPF_COMB_CARDS

_CALIBRATORS = re.compile(r"(?i)cal|fp|etalon|lfc|comb|thar|urne|une|wave")
_FIBRES = ("sci", "cal", "sky")
# The traces of these instruments have fixed places. A virtual one is a resampled sum of others.
_PLACES = {
    "NEID": ("sci", "sky", "cal"),
    "KPF": ("cal", "sci", "sci", "sci", "sky"),
    "MAROONX": ("sky", "sci", "sci", "sci", "cal", "virtual"),
}
_ATMOSPHERIC_LIMIT = 3000  # Å
# For a flux in electrons, the variance over the flux is 1 or a little more in bright pixels.
_PHOTON_LIKE = (0.5, 10.0)
# The share of the pixels, from the brightest down, whose noise is that of their photons.
_BRIGHT = 0.25
_ERRORS, _DEBLAZED = "errors, not variances", "the variance of the flux divided by the blaze"
# What the translators have been seen to write.
_KNOWN = dict.fromkeys(("ESPRESSO", "HARPS", "HARPSN", "HARPN", "NIRPS"), _ERRORS) | {"EXPRES": _DEBLAZED}


def read(source: Source, options: Options) -> Fields:
    """Read every trace of one fibre as its slices, or one trace by a name such as ``"trace2"``."""
    found = (re.fullmatch(r"TRACE(\d+)_FLUX", hdu.name.upper()) for hdu in source.hdus if hdu.size)
    numbers = [int(match[1]) for match in found if match]
    traces = {kind: [n for n in numbers if _kind(source, n) == kind] for kind in _FIBRES}
    traces = {kind: members for kind, members in traces.items() if members}
    asked = None if options.fibre is None else fibre_word(options.fibre)
    if asked is not None:
        traces |= {f"trace{number}": [number] for number in numbers}
    lit = {kind: _light(source, members[0]) for kind, members in traces.items()}
    fibre = choose_fibre(asked, lit, source.name)
    meta = {"fibre": fibre, "source": lit[fibre], "berv": _berv(source)}
    header = (source.find("INSTRUMENT_HEADER") or source.hdus[0]).header
    comb = header_comb(header, KPF_COMB_CARDS, COMB_CARDS, *eso_comb_cards())
    return join_traces([_trace(source, n, options) for n in traces[fibre]], meta, source.name) | comb


def _instrument(source: Source) -> str:
    return re.sub(r"[^A-Z]|BLUE|RED", "", source.text("INSTRUME").upper())


def _kind(source: Source, number: int) -> str:
    places = _PLACES.get(_instrument(source), ())
    cards = [source.text(f"TRACE{n}").lower() for n in range(1, len(places) + 1)]
    # Some translators write the light source in these cards, and a sky fibre's may then be "LFC".
    if 0 < number <= len(places) and not {*_FIBRES[:2]} <= set(cards) <= {*_FIBRES, "virtual", ""}:
        return places[number - 1]
    stated = source.text(f"TRACE{number}").lower()
    if stated in (*_FIBRES, "virtual"):
        return stated
    return "cal" if _CALIBRATORS.match(stated) else "sci"


def _light(source: Source, number: int) -> str:
    for stated in (source.text(f"CLSRC{number}"), source.text(f"TRACE{number}")):
        if stated.lower() not in ("", "none", "unknown", "undefined", "sci", "cal", "target"):
            return stated
    return source.text("OBJECT") if _kind(source, number) == "sci" else ""


def _trace(source: Source, number: int, options: Options) -> Fields:
    trace = f"TRACE{number}"
    flux = np.atleast_2d(source.image(f"{trace}_FLUX"))
    blaze = source.optional_image(f"{trace}_BLAZE")
    blaze = np.atleast_2d(np.nan if blaze is None else blaze)
    if blaze.shape != flux.shape or not np.any(blaze > 0):
        blaze = None
    variance = source.optional_image(f"{trace}_VAR")
    variance = np.full(flux.shape, np.nan) if variance is None else np.atleast_2d(variance)
    noise = _noise_fields(flux, variance, blaze, _instrument(source), f"{trace}_VAR of {source.name}")
    unit = parse_unit(card_text(source.find(f"{trace}_FLUX").header, "BUNIT"))
    return {
        "flux": flux if unit is None or "uncertainty" not in noise else flux << unit,
        "wavelength": _wavelength(source, f"{trace}_WAVE", options),
        **noise,
        "blaze": blaze,
        "mask": source.optional_image(f"{trace}_QUALITY", f"{trace}_QUALDATA"),
        "orders": _orders(source, len(flux)),
    }


def _wavelength(source: Source, extension: str, options: Options) -> u.Quantity:
    values = source.image(extension)
    unit = options.wavelength_unit or card_text(source.find(extension).header, "BUNIT")
    # MAROON-X's translator has passed on its pipeline's nanometres.
    unit = unit or ("Angstrom" if np.any(values > _ATMOSPHERIC_LIMIT) else "nm")
    return values << spectral_unit(unit, f"The wavelength unit in {source.name}")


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


def _noise_fields(flux: Array, stated: Array, blaze: Array | None, instrument: str, where: str) -> Fields:
    """Return the ``uncertainty``, unless it must be taken from the flux, and any doubt about it."""
    as_stated = {"uncertainty": deviation(stated)}
    if stated.shape != flux.shape:
        return as_stated
    usable = np.isfinite(flux) & np.isfinite(stated) & (stated > 0)
    if not usable.any():
        doubt = f"{where} holds no variances: the flux is taken to be electrons, with photon noise."
        return {"uncertainty_doubt": doubt} if np.isfinite(flux).any() else {}
    readings = {"": stated, _ERRORS: np.where(stated > 0, stated, np.nan) ** 2}
    if blaze is not None:
        readings[_DEBLAZED] = stated * blaze**2
        usable &= np.isfinite(blaze) & (blaze > 0)
    if not (usable := usable & (flux > 0)).any():
        return as_stated
    bright = usable & (flux >= np.quantile(flux[usable], 1 - _BRIGHT))
    logs = {meaning: np.log(variance[bright] / flux[bright]) for meaning, variance in readings.items()}
    level = {meaning: float(np.exp(np.median(values))) for meaning, values in logs.items()}
    spread = {meaning: np.ptp(np.percentile(values, [5, 95])) for meaning, values in logs.items()}
    low, high = _PHOTON_LIKE
    for meaning in list(readings)[1:]:
        # A right variance in other units than electrons is off by a constant, and so is no less steady.
        steadier = low <= level[meaning] <= high and spread[meaning] < spread[""] / 2
        expected = _KNOWN.get(instrument) == meaning and level[""] < low <= level[meaning]
        if steadier or expected:
            log.warning("%s holds %s: this is corrected.", where, meaning)
            return {"uncertainty": deviation(readings[meaning])}
    if level[""] < low or (_KNOWN.get(instrument) == _DEBLAZED and level[""] > high):
        doubt = (
            f"{where} is {level['']:.2g} times the variance that so many electrons would have. Unless the "
            "flux is in another unit, it is not the flux's variance: give an uncertainty, or None."
        )
        return {**as_stated, "uncertainty_doubt": doubt}
    return as_stated
