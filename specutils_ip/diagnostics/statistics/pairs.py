"""Lines that are seen in two orders."""

import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import Integers
from ...core.errors import InputError
from .columns import M_S, bare, labelled
from .describe import distribution
from .lines import line_quantities

_LIMITS = (5, 10, 20)  # m/s


def pair_rows(lines: QTable) -> tuple[Integers, Integers]:
    """Return the rows of each mode that an exposure shows twice: in the bluer order, and in the redder."""
    wavelength = bare(lines, "wavelength")
    _, owner = np.unique(np.asarray(lines["order"]), return_inverse=True)
    redness = (np.bincount(owner, wavelength) / np.bincount(owner))[owner]
    exposure = np.asarray(lines["exposure"])
    rows = np.lexsort((redness, np.asarray(lines["mode"]), exposure))
    same = (np.diff(np.asarray(lines["mode"])[rows]) == 0) & (np.diff(exposure[rows]) == 0)
    return rows[:-1][same], rows[1:][same]


def mode_pairs(calibration: Calibration, source: str | None = None) -> QTable:
    """Return each line that is used in two orders of one exposure. ``source`` is as in `line_quantities`.

    Returns
    -------
    `~astropy.table.QTable`
        ``order`` (the redder one), ``other_order``, ``mode``, ``exposure``, ``wavelength``, and
        ``difference``: the wavelength measured in the redder order minus that in the bluer, as a velocity.
        It is empty if no orders overlap.
    """
    lines = line_quantities(calibration, source)
    require_wavelengths(calibration, "matching lines between orders")
    if "wavelength_error" not in lines.colnames:
        raise InputError(
            "Wavelengths are needed for matching lines between orders, and the lamp has no list."
        )
    lines = lines[np.isfinite(lines["wavelength_error"])]
    blue, red = (lines[rows] for rows in pair_rows(lines))
    return labelled(
        {
            "order": (red["order"], "Redder order"),
            "other_order": (blue["order"], "Bluer order"),
            "mode": (red["mode"], "Mode"),
            "exposure": (red["exposure"], "Exposure"),
            "wavelength": (red["wavelength"], "Wavelength"),
            "difference": (red["wavelength_error"] - blue["wavelength_error"], "Redder minus bluer order"),
        }
    )


def pair_statistics(calibration: Calibration, source: str | None = None) -> QTable:
    """Return one row that sums up the `mode_pairs`, with NaN if there are none.

    It holds the number of ``pairs``, the figures of `describe`, and the shares that agree to within
    5, 10 and 20 m/s: ``within_5``, ``within_10`` and ``within_20``.
    """
    difference = bare(mode_pairs(calibration, source), "difference")
    figures = {name: value * M_S for name, value in distribution(difference).items()}
    shares = {
        f"within_{limit}": np.mean(np.abs(difference) < limit) if difference.size else np.nan
        for limit in _LIMITS
    }
    return QTable([{"pairs": difference.size} | figures | shares])
