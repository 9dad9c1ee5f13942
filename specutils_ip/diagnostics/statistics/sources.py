"""What only several sources, or an etalon, can tell."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import ndtri

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from .columns import M_S, bare, kinds, labelled, main_source, median, scatter, used_lines
from .shapes import profile_shapes
from .surfaces import surface

_FEWEST = 5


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
            The median by which the reference's lines lie to the red of where the source's scale puts them.
            A drift between the two exposures looks just the same.
        ``scatter``, ``expected``, ``lines``
            The scatter of those lines about a plane, what their errors and the list's would give, and how
            many they are.
    """
    present = kinds(calibration)
    reference = next(kind for kind in ("lamp", "comb", present[0]) if kind in present)
    others = [kind for kind in present if kind != reference]
    shapes, rows = profile_shapes(calibration) if others else None, []
    for kind in others:
        name = f"{kind}_departure"
        shape = median(bare(shapes, name)) if shapes is not None and name in shapes.colnames else np.nan
        _, level, _ = _about_a_plane(calibration, kind)
        residual, offset, error = _about_a_plane(calibration, reference)
        count = np.isfinite(residual).sum()
        figures = np.array([offset - level, scatter(residual), _expected_scatter(error)])
        rows.append((kind, reference, shape, *(figures if count >= _FEWEST else figures * np.nan), count))
    names = ("source", "reference", "shape", "offset", "scatter", "expected", "lines")
    return QTable(rows=rows or None, names=names, units=dict.fromkeys(names[3:6], M_S))


def _about_a_plane(calibration: Calibration, kind: str) -> tuple[Array, float, Array]:
    """Return a source's residuals about a plane, their median before it, and their errors, in m/s."""
    lines = used_lines(calibration, kind)
    lines = lines[np.isfinite(lines["residual"])]
    if not len(lines):
        return np.zeros(0), np.nan, np.zeros(0)
    lines = lines[lines["exposure"] == lines["exposure"].min()]
    order, pixel, wavelength = (bare(lines, name) for name in ("order", "pixel", "wavelength"))
    seen = np.zeros(len(lines))
    # The table's own residuals have each exposure's drift taken out already.
    for label in np.unique(order):
        seen[order == label] = calibration.solutions[int(label)].wavelength(pixel[order == label])
    velocity = (seen / wavelength - 1) * SPEED_OF_LIGHT
    listed = np.nan_to_num(bare(lines, "wavelength_err")) / wavelength * SPEED_OF_LIGHT
    error = np.hypot(bare(lines, "pixel_err") * bare(lines, "pixel_velocity"), listed)
    return surface(order, pixel, velocity)[0], median(velocity), error


def _expected_scatter(error: Array) -> float:
    """The scatter of lines with such unequal errors: each is given the same quantiles of a normal curve."""
    return scatter(np.outer(error, ndtri((np.arange(40) + 0.5) / 40)).ravel())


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
