"""The method of Milaković & Jethwa (2024): stack a segment's lines, fit a Gaussian process, and repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...core.arrays import Array
from ...core.errors import OrderSkipped
from ...core.runner import Runner
from ...dispersion.piecewise import piecewise_solution as solve
from ...gp.problem import Samples
from ...gp.regression import MIN_SAMPLES, PUBLISHED_FWHM, Regression, regress
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import SourceOrder
from ..interface import OrderFit
from .cells import Cells
from .per_line import cut, fit_gaussians, fit_profiles, learn_order, measure
from .segments import Segments
from .stacking import stack_lines, usable_lines

__all__ = ["learn", "measure", "revisit", "solve"]


def learn(
    orders: Mapping[int, Sequence[SourceOrder]], settings: Settings, runner: Runner
) -> dict[int, OrderFit]:
    """Learn each order's profiles from all its exposures, and fit its lines."""
    return runner.map(lambda each: learn_order(_iterate, each, settings), orders, "Stacking lines")


def revisit(
    orders: Sequence[SourceOrder], fit: OrderFit, wavelength: Sequence[Array], settings: Settings
) -> OrderFit:
    """Learn one order's profiles again in velocity, and measure its lines in the calibrated spectrum.

    Parameters
    ----------
    orders : sequence of SourceOrder
        The order in each exposure.
    fit : OrderFit
        What `learn` made of them. Lines that it flagged stay out of the stacks.
    wavelength : sequence of arrays
        Each exposure's calibrated vacuum wavelength at every pixel, in ångströms, ascending or descending.
    settings : Settings
        As for `learn`.

    Returns
    -------
    OrderFit
        With profiles whose offsets are in km/s, positive to the red, and each line's measured wavelength.
    """
    if not settings.velocity:
        return fit
    cells = [
        cut(replace(order, flag=lines.flag), settings).in_velocity(solution)
        for order, lines, solution in zip(orders, fit.lines, wavelength, strict=True)
    ]
    profiles = _iterate(cells, settings)
    measured = []
    for each, lines in zip(cells, fit.lines, strict=True):
        found = fit_profiles(each, profiles, settings)
        value, error = np.where(found.measured, each.to_wavelength(found.shift, found.shift_err), np.nan)
        columns = {"measured_wavelength": value, "measured_wavelength_err": error}
        measured.append(replace(lines, columns=lines.columns | columns))
    return OrderFit(fit.profiles, measured, profiles)


def _iterate(cells: Sequence[Cells], settings: Settings) -> ProfileGrid:
    """Alternate between profiles and lines, and return each segment's most likely profile."""
    fits = [fit_gaussians(each, settings) for each in cells]
    segments = Segments.divide(cells, fits, np.concatenate(usable_lines(cells, fits, settings)), settings)
    stacks = stack_lines(cells, fits, segments, settings)

    best: dict[str, Array] = {}
    regression = None
    for iteration in range(1, settings.iterations + 1):
        ample = np.array([offset.size >= MIN_SAMPLES for offset, _, _ in stacks])
        if not ample.any():
            raise OrderSkipped(f"no segment has the {MIN_SAMPLES} good pixels that a profile needs")
        if not ample.all():
            # Too many of its lines have turned out bad. Their neighbours' profiles will serve them.
            segments, regression = segments.keep(ample), None
            best = {name: column[ample] for name, column in best.items()}
            stacks = list(compress(stacks, ample))
        regression = regress(
            Samples.padded(stacks),
            segments.pixel_size,
            scale=_scale(segments, settings),
            engine=settings.engine,
            previous=regression,
        )
        latest = _tabulate(regression, segments) | {"iteration": np.full(len(stacks), float(iteration))}
        best = _likelier(best, latest) if best else latest
        if iteration < settings.iterations:
            profiles = _grid(latest, segments)
            fits = [fit_profiles(c, profiles, settings, fit) for c, fit in zip(cells, fits, strict=True)]
            # As published, the profile is constant over a segment. The default ones are too long for that.
            varying = profiles if settings.segment_length is None else None
            stacks = stack_lines(cells, fits, segments, settings, varying)
    return _grid(best, segments)


def _scale(segments: Segments, settings: Settings) -> Array:
    if settings.profile_scale is None:
        return segments.fwhm / PUBLISHED_FWHM
    return settings.profile_scale * segments.pixel_size


def _tabulate(regression: Regression, segments: Segments) -> dict[str, Array]:
    """Return each segment's unit-area table and what is known about it, with a ``score`` to rank it by."""
    seen = regression.samples.x * regression.scale - regression.centre[:, None]
    # Past its last sample the process only guesses, so there the profile fades out.
    within = np.clip(segments.offset, seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True))
    beyond = np.minimum(np.abs(segments.offset - within) / (0.3 * segments.fwhm[:, None]), 1)
    value = regression.value(within) * (1 + np.cos(np.pi * beyond)) / 2
    area = np.trapezoid(value, segments.offset)
    sound = area > 0
    area = np.where(sound, area, 1)[:, None]
    return regression.hyperparameters | {
        "value": value / area,
        "error": regression.error(within) / area,
        # In units of the peak, because the lines' areas, and with them the samples' scale, change by round.
        "score": np.where(sound, regression.final.log_likelihood, -np.inf),
        "log_likelihood": regression.log_likelihood,
        "chi2_red": regression.chi2_red,
        "centre_err": regression.centre_err,
        "samples": regression.samples.count * 1.0,
        "converged": regression.converged * 1.0,
    }


def _likelier(best: dict[str, Array], latest: dict[str, Array]) -> dict[str, Array]:
    # Likelihoods of different samples do not compare. The later choice of lines is the better informed.
    other_lines = (latest["samples"] != best["samples"]) & np.isfinite(latest["score"])
    better = other_lines | (latest["score"] > best["score"])
    return {name: np.where(better, latest[name].T, best[name].T).T for name in best}


def _grid(nodes: dict[str, Array], segments: Segments) -> ProfileGrid:
    sound = np.isfinite(nodes["score"])
    if not sound.any():
        raise OrderSkipped("no segment's stack of lines has a peak")
    kept = {name: column[sound] for name, column in (nodes | segments.limits).items() if name != "score"}
    return ProfileGrid(
        segments.offset, segments.pixel[sound], kept.pop("value"), kept.pop("error"), properties=kept
    )
