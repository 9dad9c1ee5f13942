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
from .pieces import Piece
from .problem import SpectraProblem

#: A profile's errors come without their correlation. It is taken to reach over this share of the FWHM.
_CORRELATED = 0.5


def calibration_covariance(problem: SpectraProblem, found: Minimum) -> Array:
    """Return the covariance that the errors of the wavelength scales and of the profiles cause."""
    free, pieces = found.best, problem.pieces
    blurred = problem.blurred(free)
    noise = 1.0 if problem.absolute else found.chi2 / found.freedom
    gain = problem.weight * problem.continua(blurred, found.kept).gain
    response = found.covariance / noise @ (found.jacobian * gain[:, None]).T

    def shifts(change: Array) -> Array:
        return np.column_stack([response[:, rows] @ change[rows] for rows in problem.slices])

    moved = [
        replace(p, wavelength=p.wavelength * (1 + p.scale_error.share)) if p.scale_error else p
        for p in pieces
    ]
    each = shifts(problem.seen_by(moved, free) - blurred)
    covariance = each @ np.array([[_scale_correlation(a, b) for a in pieces] for b in pieces]) @ each.T

    profiles = [_middle_profile(piece) for piece in pieces]
    changes = [list(_changed(profile, piece)) for profile, piece in zip(profiles, pieces, strict=True)]
    # One calibration's orders learn their profiles together, so they are taken to err together.
    origins: list[Any] = [
        p.scale_error.calibration if p.scale_error else p.kernel.profiles[0] for p in pieces
    ]
    shared = np.array([[a == b for a in origins] for b in origins], dtype=float)

    def seen(chosen: list[Profile]) -> Array:
        return problem.seen_by(
            [replace(p, kernel=Kernel([c])) for p, c in zip(pieces, chosen, strict=True)], free
        )

    plain = seen(profiles) if any(changes) else blurred
    for k in range(max(map(len, changes))):
        each = shifts(
            seen([own[k] if k < len(own) else p for own, p in zip(changes, profiles, strict=True)]) - plain
        )
        covariance += each @ shared @ each.T
    return covariance


def _scale_correlation(one: Piece, other: Piece) -> float:
    a, b = one.scale_error, other.scale_error
    if a is None or b is None or (a.calibration, one.order) != (b.calibration, other.order):
        return 0.0
    return float(np.exp(-0.5 * (a.place - b.place) ** 2))


def _middle_profile(piece: Piece) -> Profile:
    middle = piece.place(piece.wavelength).mean()
    return piece.kernel.profiles[int(np.argmin(np.abs(piece.kernel.places - middle)))]


def _changed(profile: Profile, piece: Piece) -> Iterator[Profile]:
    """Yield the profile plus each of a set of bumps whose squares add up to its variance."""
    if profile.error is None:
        return
    # A calibration's error of scale already holds what a lopsided change does, so only even ones are left.
    offset = np.abs(profile.grid) if piece.scale_error else profile.grid - profile.grid[0]
    place = offset / (_CORRELATED * bare(profile.fwhm))
    for centre in range(int(place.max()) + 2):
        bump = np.cos(np.pi / 2 * np.clip(place - centre, -1, 1))
        yield Profile(profile.grid, profile.value + bump * np.nan_to_num(profile.error))
