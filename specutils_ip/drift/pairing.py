"""The lines of an exposure and of the calibration that a drift is measured between."""

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..core.arrays import SPEED_OF_LIGHT
from ..sources.interface import KINDS, or_unknown_comb, source_class
from ..sources.records import Flag
from .differences import MIN_LINES, Lines, nearest

_KNOWN = ("order", "mode", "wavelength", "pixel_velocity")
_MEASURED = ("pixel", "measured_wavelength", "stated_err", "stretch", "stretch_err")
#: A line that is compared with itself need not be in a list, or agree with it.
_REPEATABLE = [flag.label for flag in (Flag.OK, Flag.UNIDENTIFIED, Flag.OUTLIER)]
#: In pixels: how far from the typical shift a line may be, and still be the same line.
_SAME_LINE = 0.5
#: The share of the lines that must pair up. In a crowded lamp, about an eighth do so by chance.
_FEWEST_SHARED = 0.4


def reference_exposure(calibration: Calibration, kind: str) -> int | None:
    """Return the first exposure of this kind of source. The others were tied to it, and repeat its noise."""
    kinds = [or_unknown_comb(source).kind for source in calibration.sources or [None]]
    return kinds.index(kind) if kind in kinds else None


def listed_lines(table: QTable) -> Lines:
    """Return the good lines whose wavelengths are known."""
    lines = _rows(table, np.asarray(table["used"]))
    return lines[np.isfinite(lines["residual"] + lines["residual_err"])]


def matched_lines(new: QTable, reference: QTable) -> tuple[Lines, Lines] | None:
    """Pair lines by their places, and give each the wavelength at which the calibration saw it.

    So a lamp's list and an etalon's cavity, and their errors, take no part in the drift. Returns None if
    these are other lines than the reference's.
    """
    after, before = (_rows(table, np.isin(table["flag"], _REPEATABLE)) for table in (new, reference))
    after, before = (
        after[np.isin(after["order"], before["order"])],
        before[np.isin(before["order"], after["order"])],
    )
    if after.size < MIN_LINES:
        return None
    # Identified lines say roughly how far all have moved, which may be further than to the next line.
    known = after["residual"][np.isfinite(after["residual"])]
    drift = float(np.median(known)) if known.size else 0.0
    before["wavelength"], before["residual"] = before["measured_wavelength"], 0.0
    for _ in range(2):
        for order in np.unique(after["order"]):
            own, places = after["order"] == order, before["wavelength"][before["order"] == order]
            still = after["measured_wavelength"][own] / (1 + drift / SPEED_OF_LIGHT)
            after["wavelength"][own] = places[nearest(still, places)]
        after["residual"] = (after["measured_wavelength"] / after["wavelength"] - 1) * SPEED_OF_LIGHT
        drift = float(np.median(after["residual"]))
    same = np.abs((after["residual"] - drift) / after["pixel_velocity"]) < _SAME_LINE
    return (after[same], before) if same.sum() > _FEWEST_SHARED * min(after.size, before.size) else None


def _rows(table: QTable, chosen: np.ndarray) -> Lines:
    columns = {name: np.asarray(table[name]) for name in table.colnames}
    # The published method, and the first release, state only the one error.
    columns.setdefault("stated_err", columns["pixel_err"])
    # A comb's or an etalon's misfit repeats, and cancels. A lamp's blends are fitted a little differently
    # each time, and its frames seldom state their noise.
    blended = np.isin(columns.get("source", ""), [k for k in KINDS if not source_class(k).photon_limited])
    columns["stated_err"] = np.where(blended, columns["pixel_err"], columns["stated_err"])
    names = [*_KNOWN, *_MEASURED, "residual", "residual_err"]
    lines = QTable({name: columns[name] for name in names}).as_array()
    return np.asarray(lines[chosen & np.isfinite(sum(lines[name] for name in _MEASURED))])
