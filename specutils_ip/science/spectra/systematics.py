r"""What the errors of the calibration add to those of the parameters.

A change :math:`\delta r` of the weighted residuals moves the parameters by
:math:`-(J^T J)^{-1} J^T \delta r`. Each independent error of the calibration gives one such shift, and their
outer products add up to a covariance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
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

    def moved_by(errors: list[Any]) -> Array:
        moved = [replace(c, wavelength=c.wavelength * (1 + e)) for c, e in zip(chunks, errors, strict=True)]
        return shifts(problem.seen_by(moved, free) - blurred)

    # One calibration's orders learn their profiles together, so they are taken to err together.
    errors = [chunk.solution_error for chunk in chunks]
    origins: list[Any] = [
        e.calibration if e else c.kernel.profiles[0] for c, e in zip(chunks, errors, strict=True)
    ]
    shared = np.array([[a == b for a in origins] for b in origins], dtype=float)

    places = np.array([error.place if error else (0.0, 0.0) for error in errors])
    along, across = np.abs(places[:, None] - places).T
    # The errors are smooth along an order. Across the orders they are not, since each has terms of its own,
    # so there the correlation is the exponential that has the same area as the Gaussian.
    correlation = shared * np.exp(-0.5 * along**2 - np.sqrt(2 / np.pi) * across)
    fitted = moved_by([error.fitted if error else 0.0 for error in errors])
    from_shape = moved_by([error.from_shape if error else 0.0 for error in errors])
    covariance = fitted @ correlation @ fitted.T + from_shape @ shared @ from_shape.T

    profiles = [_middle_profile(chunk) for chunk in chunks]
    changes = [list(_changed(profile, chunk)) for profile, chunk in zip(profiles, chunks, strict=True)]

    def seen(chosen: list[Profile]) -> Array:
        return problem.seen_by(
            [replace(p, kernel=Kernel([c])) for p, c in zip(chunks, chosen, strict=True)], free
        )

    plain = seen(profiles) if any(changes) else blurred
    for k in range(max(map(len, changes))):
        each = shifts(
            seen([own[k] if k < len(own) else p for own, p in zip(changes, profiles, strict=True)]) - plain
        )
        covariance += each @ shared @ each.T
    return covariance


def _middle_profile(chunk: Chunk) -> Profile:
    middle = chunk.place(chunk.wavelength).mean()
    return chunk.kernel.profiles[int(np.argmin(np.abs(chunk.kernel.places - middle)))]


def _changed(profile: Profile, chunk: Chunk) -> Iterator[Profile]:
    """Yield the profile plus each of a set of bumps whose squares add up to its variance."""
    if profile.error is None:
        return
    # A calibration's wavelength error already holds what a lopsided change does, so only even ones are left.
    offset = np.abs(profile.grid) if chunk.solution_error else profile.grid - profile.grid[0]
    place = offset / (_CORRELATED * bare(profile.fwhm))
    for centre in range(int(place.max()) + 2):
        bump = np.cos(np.pi / 2 * np.clip(place - centre, -1, 1))
        yield Profile(profile.grid, profile.value + bump * np.nan_to_num(profile.error))
