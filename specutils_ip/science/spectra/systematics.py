r"""What the errors of the calibration add to those of the parameters.

A change :math:`\delta r` of the weighted residuals moves the parameters by
:math:`-(J^T J)^{-1} J^T \delta r`. Each independent error of the calibration gives one such shift, and their
outer products add up to a covariance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...modeling.base import bare
from ...modeling.kernel import Kernel
from ...modeling.minimum import Minimum
from ...profiles.profile import Profile
from .chunks import Chunk
from .problem import SpectraProblem

#: A profile's errors come without their correlation. It is taken to reach over this fraction of the FWHM.
_CORRELATED = 0.5


def calibration_covariance(problem: SpectraProblem, found: Minimum) -> Array:
    """Return the covariance that the errors of the wavelength solutions and of the profiles cause."""
    free, chunks = found.best, problem.chunks
    blurred = problem.blurred(free)
    noise = 1.0 if problem.absolute else found.chi2_red
    gain = problem.weight * problem.continua(blurred, found.kept).gain
    response = found.covariance / noise @ (found.jacobian * gain[:, None]).T

    def shifts(change: Array) -> Array:
        return np.column_stack([response[:, rows] @ change[rows] for rows in problem.slices])

    def moved_by(errors: Any) -> Array:
        moved = [replace(c, wavelength=c.wavelength * (1 + e)) for c, e in zip(chunks, errors, strict=True)]
        return shifts(problem.blurred(free, moved) - blurred)

    fitted_errors, shape_errors, places, origins = zip(*map(_solution_error, chunks), strict=True)
    # One calibration's orders learn their profiles together, so they are taken to err together.
    shared = np.array([[a == b for a in origins] for b in origins], dtype=float)
    along, across = np.abs(np.array(places)[:, None] - places).T
    # The errors are smooth along an order. Across the orders they are not, since each has terms of its own,
    # so there the correlation is the exponential that has the same area as the Gaussian.
    correlation = shared * np.exp(-0.5 * along**2 - np.sqrt(2 / np.pi) * across)
    fitted, from_shape = moved_by(fitted_errors), moved_by(shape_errors)
    covariance = fitted @ correlation @ fitted.T + from_shape @ shared @ from_shape.T

    profiles = [_middle_profile(chunk) for chunk in chunks]
    changes = [list(_changed(profile, chunk)) for profile, chunk in zip(profiles, chunks, strict=True)]

    def seen(chosen: list[Profile]) -> Array:
        altered = [replace(p, kernel=Kernel([c])) for p, c in zip(chunks, chosen, strict=True)]
        return problem.blurred(free, altered)

    plain = seen(profiles) if any(changes) else blurred
    for k in range(max(map(len, changes))):
        each = shifts(
            seen([own[k] if k < len(own) else p for own, p in zip(changes, profiles, strict=True)]) - plain
        )
        covariance += each @ shared @ each.T
    return covariance


def _solution_error(chunk: Chunk) -> tuple[Any, Any, tuple[float, float], Any]:
    """Return the error of a chunk's wavelengths, and what tells which other chunks share it.

    Returns
    -------
    fitted, from_shape : array
        At each pixel, as a fraction of the wavelength: the error of the fit to the lines' positions, and
        what the error of the profile's shape does to a resolved line.
    place : (float, float)
        The chunk's middle, along the orders and across them, in correlation lengths of ``fitted``.
    origin : object
        The same for all calibrations that differ only by a drift.
    """
    calibration, order = chunk.calibration, chunk.order
    if calibration is None or order is None:
        return 0.0, 0.0, (0.0, 0.0), chunk.kernel.profiles[0]
    solution, grid = calibration.solution(order), calibration.profiles[order]
    pixel = np.clip(solution.pixel(chunk.wavelength / chunk.factor), 0, calibration.n_pixels - 1)
    total = calibration.wavelength_error(order, pixel, centre=False).value / SPEED_OF_LIGHT
    from_shape = np.zeros(pixel.size)
    if "resolved_err" in grid.properties:
        per_pixel = np.abs(solution.dispersion(pixel)) / solution.wavelength(pixel)
        from_shape = grid.mix(grid.properties["resolved_err"], pixel) * per_pixel
    along, across = _correlation_lengths(calibration)
    place = float(pixel.mean()) / along, calibration.orders.index(order) / across
    origin = hash(calibration.profiles[calibration.orders[0]].value.tobytes())
    return np.sqrt(np.maximum(total**2 - from_shape**2, 0)), from_shape, place, origin


def _correlation_lengths(calibration: Calibration) -> tuple[float, float]:
    """Return over how many pixels, and how many orders, the solutions' errors are correlated.

    A fit with F effective parameters errs independently in about F patches of the detector. A smooth surface
    has sqrt(F) of them along an order, so each patch spans several orders. Where one order has more
    parameters than that, the patches lie within an order, and the orders are independent.
    """
    solutions = calibration.solutions.values()
    total = max(sum(solution.freedom for solution in solutions), 1.0)
    per_order = total / len(solutions)
    patches = max(np.sqrt(total), per_order)
    other_orders = patches / per_order - 1
    # Any length this far below one order leaves the orders independent.
    return float(np.ptp([solution.coverage for solution in solutions]) / patches), max(other_orders, 0.01)


def _middle_profile(chunk: Chunk) -> Profile:
    middle = chunk.place(chunk.wavelength).mean()
    return chunk.kernel.profiles[int(np.argmin(np.abs(chunk.kernel.places - middle)))]


def _changed(profile: Profile, chunk: Chunk) -> Iterator[Profile]:
    """Yield the profile plus each of a set of bumps whose squares add up to its variance."""
    if profile.error is None:
        return
    # A calibration's wavelength error already holds what a lopsided change does, so only even ones are left.
    offset = np.abs(profile.grid) if chunk.calibration is not None else profile.grid - profile.grid[0]
    place = offset / (_CORRELATED * bare(profile.fwhm))
    for centre in range(int(place.max()) + 2):
        bump = np.cos(np.pi / 2 * np.clip(place - centre, -1, 1))
        yield Profile(profile.grid, profile.value + bump * np.nan_to_num(profile.error))
