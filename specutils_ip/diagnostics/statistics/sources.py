"""What only several sources, or an etalon, can tell."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...calibration.choice import sources_by_kind
from ...core.arrays import SPEED_OF_LIGHT
from ...core.checks import check_type
from ...core.errors import InputError
from .columns import M_S, bare, labelled, main_source, median, used_lines
from .shapes import profile_shapes
from .surfaces import surface

_FEWEST = 15
#: The detector is cut into so many parts each way.
_PARTS = 4


def compare_sources(calibration: Calibration) -> QTable:
    """Return how far the lamp and each other source of one calibration disagree.

    Without a lamp, the other source is set against the comb. What cannot be known is NaN.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each ``source`` and its ``reference``, so none for a single source:

        ``shape``
            The greatest difference between the source's lines and the profile, over the peak, as a median
            over the detector. A comb's pedestal and an etalon's own width do not count.
        ``offset``
            How far the reference's lines lie to the red of where the source's scale puts them, in the middle
            of the detector. A drift between the two exposures looks just the same.
        ``difference``, ``expected``, ``lines``
            With a plane removed, the rms of those lines' weighted means in 16 parts of the detector; what
            their errors alone would give; and how many lines there are.
    """
    check_type(calibration, Calibration)
    present = sources_by_kind(calibration)
    reference = max(present, key=lambda k: (present[k].shows_wings, present[k].exact, present[k].has_lines))
    others = [kind for kind in present if kind != reference]
    shapes, rows = profile_shapes(calibration) if others else None, []
    for kind in others:
        name = f"{kind}_departure"
        shape = median(bare(shapes, name)) if shapes is not None and name in shapes.colnames else np.nan
        level, *_ = _against_scale(calibration, kind)
        offset, *rest = _against_scale(calibration, reference)
        rows.append((kind, reference, shape, offset - level, *rest))
    names = ("source", "reference", "shape", "offset", "difference", "expected", "lines")
    return QTable(rows=rows or None, names=names, units=dict.fromkeys(names[3:6], M_S))


def _against_scale(calibration: Calibration, kind: str) -> tuple[float, float, float, int]:
    """Return the last four figures of `compare_sources`, for one source against the solutions."""
    lines = used_lines(calibration, kind)
    lines = lines[np.isfinite(lines["residual"])]
    if len(lines) < _FEWEST:
        return np.nan, np.nan, np.nan, len(lines)
    lines = lines[lines["exposure"] == lines["exposure"].min()]
    order, pixel, wavelength = (bare(lines, name) for name in ("order", "pixel", "wavelength"))
    seen = np.zeros(len(lines))
    # The table's own residuals have each exposure's drift taken out already.
    for label in np.unique(order):
        seen[order == label] = calibration.solutions[int(label)].wavelength(pixel[order == label])
    velocity = (seen / wavelength - 1) * SPEED_OF_LIGHT
    listed = np.nan_to_num(bare(lines, "wavelength_err")) / wavelength * SPEED_OF_LIGHT
    error = np.hypot(bare(lines, "pixel_err") * bare(lines, "pixel_velocity"), listed)
    residual, plane = surface(order, pixel, velocity, error=error)
    along, across = (
        ((each - each.min()) * _PARTS // (np.ptp(each) + 1)).astype(int) for each in (pixel, order)
    )
    part = np.unique(along * _PARTS + across, return_inverse=True)[1]
    weight = np.bincount(part, error**-2)
    square = np.sum(np.bincount(part, residual / error**2) ** 2 / weight)
    # The plane has taken away up to three degrees of freedom.
    freedom = max(weight.size - 2 - (np.ptp(order) > 0), 0)
    return plane[0], np.sqrt(square / weight.sum()), np.sqrt(freedom / weight.sum()), len(lines)


def cavity_table(calibration: Calibration) -> QTable:
    """Return the etalon's measured cavity against ``wavelength``.

    The columns are ``gap``; ``gap_change``, its departure from the median as a velocity; and ``finesse``,
    which is infinite where the peaks are not resolved. The last two have errors, ending in ``_err``.
    """
    main_source(calibration, "etalon")
    cavity = calibration.etalon.cavity if calibration.etalon else None
    if cavity is None:
        raise InputError("The etalon's gap was not measured, because the frame had no wavelengths.")
    speed = SPEED_OF_LIGHT * M_S / np.nanmedian(cavity.gap)
    return labelled(
        {
            "wavelength": (cavity.wavelength.to(u.AA), "Wavelength"),
            "gap": (cavity.gap.to(u.mm), "Gap"),
            "gap_change": (((cavity.gap - np.nanmedian(cavity.gap)) * speed).to(M_S), "Gap minus its median"),
            "gap_change_err": ((cavity.gap_err * speed).to(M_S), "Error of the gap"),
            "finesse": (cavity.finesse, "Finesse"),
            "finesse_err": (cavity.finesse_err, "Error of the finesse"),
        }
    )
