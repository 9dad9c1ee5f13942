"""Telling whether an EPRV file's variance is one. Some translators write something else there."""

import numpy as np

from ...core.arrays import Array, deviation
from ...core.errors import log
from .registry import Fields

# For a flux in electrons, the variance over the flux is 1 or a little more in bright pixels.
_PHOTON_LIKE = (0.5, 10.0)
# The share of the pixels, from the brightest down, whose noise is that of their photons.
_BRIGHT = 0.25
_ERRORS, _DEBLAZED = "errors, not variances", "the variance of the flux divided by the blaze"
# What the translators have been seen to write.
_KNOWN = dict.fromkeys(("ESPRESSO", "HARPS", "HARPSN", "HARPN", "NIRPS"), _ERRORS) | {"EXPRES": _DEBLAZED}


def noise_fields(flux: Array, stated: Array, blaze: Array | None, instrument: str, where: str) -> Fields:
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
