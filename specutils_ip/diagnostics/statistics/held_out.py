"""Residuals of lines that the wavelength solution has not seen."""

from contextlib import suppress

import numpy as np
from astropy.table import QTable
from numpy.polynomial import Legendre

from ...calibration import Calibration
from ...calibration.result import require_wavelengths
from ...core.arrays import SPEED_OF_LIGHT
from ...core.checks import check_count
from ...core.errors import InputError, OrderSkipped
from ...core.runner import single_threaded_blas
from ...dispersion.lines import Lines
from ...dispersion.periodic import MIN_LINES
from ...dispersion.seams import Seams
from ...dispersion.search import fit_solution
from ...dispersion.shared import Problem
from ...methods import method_named
from ...sources.surface import Surface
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
    labels, block = np.unique(np.asarray(lines["order"]), return_inverse=True)
    profiles = [calibration.profiles[k] for k in labels.tolist()]
    seams, usable = Seams(calibration.seams, calibration.seam_widths), np.ones(len(lines), dtype=bool)
    for k, grid in enumerate(profiles):
        # The table's centres are already corrected for a seam within the line; the fit would do it again.
        own = pixel[block == k]
        usable[block == k] = np.abs(seams.seen_by(own, grid) - seams.design(own)).sum(axis=1) < 0.05

    solve, measured = method_named(calibration.method).solve, np.full(len(lines), np.nan)
    every = np.arange(calibration.n_pixels)
    with single_threaded_blas():
        for fold in range(folds):
            if enough is not None and np.isfinite(measured).sum() >= enough:
                break
            held = np.asarray(lines["mode"] % folds == fold)
            kept = [np.flatnonzero(usable & ~held & (block == k)) for k in range(labels.size)]
            shown = [k for k, rows in enumerate(kept) if rows.size >= MIN_LINES]
            if not shown:
                continue
            # The calibration's own solutions have seen the held-out lines, so they must not be the reference.
            curves = {
                int(labels[k]): Legendre.fit(pixel[kept[k]], wavelength[kept[k]], 3)(every) for k in shown
            }
            parts = [
                Lines(
                    pixel[kept[k]], error[kept[k]], wavelength[kept[k]], n, population=str(n), periodic=True
                )
                for n, k in enumerate(shown)
            ]
            surface = Surface(curves, dict.fromkeys(curves, 0))
            fit = fit_solution(Problem(surface, Lines.joined(parts), [profiles[k] for k in shown]), seams)
            for n, k in enumerate(shown):
                with suppress(OrderSkipped):
                    solution = solve(fit, n, calibration.settings)
                    measured[held & (block == k)] = solution.wavelength(pixel[held & (block == k)])
    return labelled(
        {name: (lines[name], name.capitalize()) for name in ("order", "mode", "pixel", "wavelength")}
        | {
            "residual": (lines["residual"], "Residual about the solution"),
            "held_out": ((measured / wavelength - 1) * SPEED_OF_LIGHT * M_S, "Residual when held out"),
        }
    )
