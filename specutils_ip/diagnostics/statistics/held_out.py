"""Residuals of lines that the wavelength solution has not seen."""

from functools import partial

import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import SPEED_OF_LIGHT, Booleans
from ...core.checks import check_count
from ...core.errors import InputError
from ...core.runner import Runner, single_threaded_blas
from ...dispersion.positions import Positions
from ...dispersion.seams import Seams
from ...methods import method_named
from .columns import M_S, bare, labelled, main_source, used_lines


def held_out_lines(calibration: Calibration, folds: int = 5, *, enough: int | None = None) -> QTable:
    """Fit the method's wavelength solution again without some lines, and measure those against it.

    A flexible solution follows its own lines' noise, so their scatter flatters it. This scatter does not.
    The profiles and the seams' places stay as they are.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        Of a comb, with wavelengths. The used lines of its first comb exposure take part.
    folds : int
        One mode in so many is held out at a time, in every order that shows it.
    enough : int, optional
        Stop once so many lines have been held out, which saves time. The others get NaN.

    Returns
    -------
    `~astropy.table.QTable`
        ``order``, ``mode``, ``pixel``, ``wavelength``, the line's own ``residual``, and ``held_out``, its
        residual about the solution made without it. That is NaN if too few lines were left for one.
    """
    check_count("folds", folds, 2)
    lines = used_lines(calibration)
    require_wavelengths(calibration, "holding lines out of the solution")
    if not main_source(calibration).exact:
        raise InputError(
            "Only a comb's lines can be held out, since the orders of a lamp or an etalon are fitted "
            "together: use Calibration.check on another exposure."
        )
    lines = lines[lines["exposure"] == lines["exposure"].min()]
    pixel, wavelength, error = (bare(lines, name) for name in ("pixel", "wavelength", "pixel_err"))
    rows = {order: np.asarray(lines["order"] == order) for order in np.unique(lines["order"]).tolist()}
    seams = Seams(calibration.seams, calibration.seam_widths)

    def positions(order: int, kept: Booleans) -> Positions:
        own, profiles = np.flatnonzero(rows[order] & kept), calibration.profiles[order]
        # The table's centres are already corrected for a seam within the line; the fit would do it again.
        straddle = np.abs(seams.seen_by(pixel[own], profiles) - seams.design(pixel[own])).sum(axis=1)
        own = own[straddle < 0.05]
        return Positions.of(pixel[own], wavelength[own], error[own], profiles)

    solve, measured = method_named(calibration.method).solve, np.full(len(lines), np.nan)
    with single_threaded_blas():
        for fold in range(folds):
            if enough is not None and np.isfinite(measured).sum() >= enough:
                break
            held, runner = np.asarray(lines["mode"] % folds == fold), Runner()
            rest = runner.map(partial(positions, kept=~held), {order: order for order in rows}, "Holding out")
            solutions = solve(rest, seams, calibration.n_pixels, calibration.settings, runner)
            for order, solution in solutions.items():
                measured[rows[order] & held] = solution.wavelength(pixel[rows[order] & held])
    return labelled(
        {name: (lines[name], name.capitalize()) for name in ("order", "mode", "pixel", "wavelength")}
        | {
            "residual": (lines["residual"], "Residual about the solution"),
            "held_out": ((measured / wavelength - 1) * SPEED_OF_LIGHT * M_S, "Residual when held out"),
        }
    )
