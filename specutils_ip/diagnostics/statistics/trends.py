"""Whether the residuals depend on anything that they should not."""

import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import Array
from ...core.checks import check_choice, check_count
from .columns import M_S, bare, labelled, used_lines

#: What the residuals are set against, in words.
TRENDS = {"phase": "Pixel phase", "flux": "Flux of the line", "imbalance": "Neighbour imbalance"}
_LINES_PER_BIN = 10


def residual_trend(calibration: Calibration, against: str, bins: int = 20) -> QTable:
    """Return the used lines' weighted mean residual in bins that hold equally many lines.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        With wavelengths.
    against : {"phase", "flux", "imbalance"}
        The centre's distance from the nearest pixel's; the flux as recorded; or the next line's flux minus
        the previous line's, over the line's own.
    bins : int
        The most bins to make. Each holds at least ten lines.

    Returns
    -------
    `~astropy.table.QTable`
        Each bin's median of ``against``, under that name; ``shift``, the residual signed so that positive
        is towards higher pixels; its ``error``; and the ``count`` of lines.
    """
    check_count("bins", bins)
    x, shift, weight = _samples(calibration, against)
    groups = np.array_split(np.argsort(x), np.clip(x.size // _LINES_PER_BIN, 1, bins))
    means = [np.average(shift[own], weights=weight[own] ** 2) for own in groups]
    errors = [np.sum(weight[own] ** 2) ** -0.5 for own in groups]
    unit = {"phase": "pix", "flux": calibration.lines.meta.get("flux_unit")}.get(against)
    table = labelled(
        {
            against: (np.array([np.median(x[own]) for own in groups]), TRENDS[against]),
            "shift": (means * M_S, "Mean shift along the row"),
            "error": (errors * M_S, "Error of the mean"),
            "count": ([own.size for own in groups], "Lines"),
        }
    )
    table[against].unit = unit or None
    return table


def trend_statistics(calibration: Calibration) -> QTable:
    """Return how much of the residuals each of pixel phase, flux and neighbour imbalance explains.

    The residuals are fitted with one sinusoid in phase, or with a straight line in the rank of the other two.

    Returns
    -------
    `~astropy.table.QTable`
        One row for each, found by ``.loc[against]``: the weighted ``correlation`` (never negative for the
        phase), its ``significance`` in standard deviations, and the ``effect``, the fitted curve's rms.
    """
    rows = []
    for against in TRENDS:
        x, shift, weight = _samples(calibration, against)
        terms = [np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)] if against == "phase" else [_ranks(x)]
        design = np.column_stack([term - np.average(term, weights=weight**2) for term in terms])
        target = (shift - np.average(shift, weights=weight**2)) * weight
        coefficients = np.linalg.lstsq(design * weight[:, None], target)[0]
        curve = design @ coefficients
        explained = np.sum((curve * weight) ** 2) / np.sum(target**2)
        rows.append(
            {
                "against": against,
                "correlation": np.sqrt(explained) * (1 if against == "phase" else np.sign(coefficients[0])),
                "significance": np.sqrt(explained * x.size),
                "effect": np.std(curve) * M_S,
            }
        )
    table = QTable(rows)
    table.add_index("against")
    return table


def _ranks(values: Array) -> Array:
    """Equal values share their mean rank. Importing scipy.stats for this would take longer than a verdict."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2


def _samples(calibration: Calibration, against: str) -> tuple[Array, Array, Array]:
    """Return each used line's abscissa, its residual towards higher pixels, and one over its error."""
    check_choice("against", against, TRENDS)
    lines = used_lines(calibration)
    require_wavelengths(calibration, "residuals")
    pixel = bare(lines, "pixel")
    x = pixel - np.round(pixel) if against == "phase" else bare(lines, against)
    # The causes act on the detector, so orders that run in opposite directions must not cancel.
    shift = bare(lines, "residual") * np.sign(bare(lines, "pixel_velocity"))
    known = np.isfinite(x + shift)
    return x[known], shift[known], 1 / bare(lines, "residual_err")[known]
