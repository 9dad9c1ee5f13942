"""Finding the templates in a whole frame, and then joining what the fits of its orders found."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import Legendre
from scipy.ndimage import binary_dilation

from ...core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT, Array, Booleans
from ...core.errors import OrderSkipped
from ...core.runner import Runner
from ...frame import Frame
from ...settings import Settings
from ..interface import Survey
from ..records import Flag, SourceOrder
from ..rows import Detection, NotFound, Row, search_rows
from ..surface import has_wavelengths
from .combining import column, combine, mean_of
from .gaussian import fit_gaussian
from .mismatch import not_found
from .search import FAR, NEAR, SIGNIFICANT, Correlator, Match
from .source import Absorption
from .state import ABSORPTION, Absorbed
from .template import Template

#: In pixels, the FWHM from which a fit starts.
_FIRST_FWHM = 2.8
_FEWEST_PIXELS = 100
#: A velocity is sought in so many orders, of those in which its template has the strongest lines.
_ORDERS_SEARCHED = 6
#: Chance gives a few orders a correlation just beyond the limit. A frame needs this fraction, or one so sure.
_FRACTION, _SURE = 0.3, 12.0
#: Templates at rest set an order's scale if their lines are this strong beside the moving ones'.
_STRONG_ENOUGH = 0.1
#: A template is absent if its depth is known to the first number, and is below the second or five errors.
_DEPTH_KNOWN, _SHALLOW = 0.1, 0.03
#: The fraction of the profile's variance from which the templates' error in it is worth a note.
_TOO_COARSE = 0.1
_NOT_SEEN = "the templates' lines were not found in it"


def detect(
    frame: Frame, rows: Mapping[int, int], source: Absorption, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Take the good pixels of each order. There are no lines until the templates have been fitted."""
    return search_rows(partial(_take, frame.poisson_noise), source.kind, frame, rows, saturation, runner)


def _take(counted: bool, row: Row) -> Detection:
    bad = row.bad | row.saturated
    if np.count_nonzero(~bad) < _FEWEST_PIXELS or np.median(row.flux[~bad]) <= 0:
        raise NotFound("it has no continuum")
    # Until the fit, evenly spaced places stand for the chunks.
    centre = np.percentile(np.flatnonzero(~bad), np.linspace(0, 100, 8))
    return Detection.of(
        SourceOrder(
            flux=row.flux,
            variance=np.where(bad, np.inf, row.noise**2),
            centre=centre,
            mode=np.arange(centre.size),
            wavelength=None,
            flag=np.full(centre.size, Flag.OK),
            fwhm=_FIRST_FWHM,
            position=row.position,
            group=row.group,
            source_model=ABSORPTION,
            blaze=row.blaze,
            absorbed=Absorbed(counted),
        )
    )


def identify(
    detections: Mapping[int, Detection],
    approximate: Mapping[int, Array],
    source: Absorption,
    runner: Runner,
    settings: Settings | None = None,
) -> Survey:
    """Find the templates and fit them through a Gaussian. After the final fit, join the orders' results."""
    orders = {k: found.order for k, found in detections.items()}
    if all(order.wavelength is not None for order in orders.values()):
        return _joined(orders, approximate, source)
    starts = runner.map(lambda k: _start(approximate.get(k)), {k: k for k in orders}, "Finding templates")
    rows = {k: Correlator(orders[k], start) for k, start in starts.items()}
    velocities = {each.name: _velocity(each, source, rows) for each in source.templates}
    placed = runner.map(
        lambda k: _placed(orders[k], starts[k], rows[k], source, velocities),
        {k: k for k in rows},
        "Finding templates",
        pure=True,
    )
    best = max((match.significance for _, match in placed.values()), default=0)
    tried = len(placed) + sum(runner.skipped.get(k) == _NOT_SEEN for k in rows)
    if best < _SURE and len(placed) <= _FRACTION * tried:
        raise not_found(min(source.templates, key=lambda each: each.moving), rows)
    resting = [each for each in source.templates if not each.moving]
    states = [order.absorbed for order, _ in placed.values() if order.absorbed]
    if resting and all(each.rests_on_a_star for each in states):
        raise not_found(resting[0], rows)
    found = runner.map(
        fit_gaussian, {k: each[0] for k, each in placed.items()}, "Fitting templates", pure=True
    )
    for template in source.templates:
        depth, error = (np.array(list(column(found, template, n).values())) for n in ("depth", "depth_err"))
        mean, spread = mean_of(depth, error) if depth.size else (1.0, np.inf)
        if not found or (spread < _DEPTH_KNOWN and mean < max(5 * spread, _SHALLOW)):
            raise not_found(template, rows)
    return Survey({k: Detection.of(order) for k, order in found.items()})


def _start(approximate: Array | None) -> Array:
    """Return the log of the wavelength at every pixel, with a polynomial where none is given."""
    if approximate is None or not has_wavelengths(approximate):
        raise OrderSkipped("it has no approximate wavelengths")
    pixel, known = np.arange(approximate.size), np.isfinite(approximate)
    if known.all():
        return np.log(approximate)
    smooth = Legendre.fit(pixel[known], approximate[known], 5 if known.mean() > 0.9 else 3)(pixel)
    return np.log(np.where(known, approximate, smooth))


def _part(template: Template, row: Correlator, velocity: float, reach: float) -> Template | None:
    reach += 8 * NEAR * row.step
    return template.between(row.grid[0] - velocity - reach, row.grid[-1] - velocity + reach)


def _velocity(template: Template, source: Absorption, rows: Mapping[int, Correlator]) -> float:
    """Return a template's velocity against the approximate wavelengths, or refuse one that is not there."""
    parts = [(row, part) for row in rows.values() if (part := _part(template, row, 0, FAR * template.moving))]
    if not parts:
        raise not_found(template, rows) if rows else OrderSkipped("no order has approximate wavelengths")
    if not template.moving:
        return 0.0
    parts.sort(key=lambda each: -_strength(each[1], each[0]))
    # The strongest lines of a star are in the blue, where it may be too faint, so the choice is spread.
    chosen = parts[: max(len(parts) * 2 // 3, _ORDERS_SEARCHED)]
    matches = []
    for row, part in chosen[:: len(chosen) // _ORDERS_SEARCHED or 1]:
        resting = [own for each in source.templates if not each.moving and (own := _part(each, row, 0, 0))]
        matches.append(row.without(resting, [0.0] * len(resting)).match([part], [0.0], far=True))
    found = [each.path[0] for each in matches if each.significance > SIGNIFICANT + 1]
    if not found:
        raise not_found(template, rows)
    return float(np.median(found))


def _strength(template: Template, row: Correlator, velocity: float = 0.0) -> float:
    """Return the rms change of a template over two pixels."""
    return float(np.std(np.diff(template.binned(row.grid[::4] - velocity)[0])))


def _placed(
    order: SourceOrder, start: Array, row: Correlator, source: Absorption, velocities: Mapping[str, float]
) -> tuple[SourceOrder, Match]:
    """Return an order with the templates that cover it in their places, and without pixels that they lack."""
    parts, good = [], np.isfinite(order.variance)
    near = [part for each in source.templates if (part := _part(each, row, velocities[each.name], 0.0))]
    covered = [part.covers(start - velocities[part.name]) for part in near]
    fractions = [each[good].mean() for each in covered]
    for part, known, fraction in zip(near, covered, fractions, strict=True):
        # The pixels that a template covers and those that it does not cannot share a model.
        used = bool(fraction >= min(0.5, max(fractions)))
        good &= ~binary_dilation(known != used, iterations=2 * NEAR)
        parts += [part] * used
    if not parts or good.sum() < _FEWEST_PIXELS:
        raise OrderSkipped("no template covers it")
    velocity = np.array([velocities[each.name] for each in parts])
    moving = np.array([each.moving for each in parts])
    strength = np.array([_strength(each, row, velocities[each.name]) for each in parts])
    held, match = ~moving, Match(0.0, np.zeros(3))

    def some(which: Booleans) -> tuple[list[Template], list[float]]:
        return [parts[j] for j in np.flatnonzero(which)], list(velocity[which])

    if np.linalg.norm(strength * held) > _STRONG_ENOUGH * np.linalg.norm(strength * moving):
        match = row.without(*some(moving)).match(*some(held), far=False)
    if match.significance < SIGNIFICANT and moving.any():
        held |= strength == strength[moving].max()
        match = row.match(*some(held & moving), far=False)
    if match.significance < SIGNIFICANT:
        raise OrderSkipped(_NOT_SEEN)
    # The velocities hold against the approximate wavelengths, which are off by the path.
    for j in np.flatnonzero(~held):
        own = row.without(*some(held)).match([parts[j]], [velocity[j]], far=False)
        velocity[j] += own.path[0] - match.path[0] if own.significance > SIGNIFICANT else 0.0
    assert order.absorbed is not None
    state = replace(
        order.absorbed,
        templates=tuple(parts),
        log_wavelength=start - row.offset(match, start),
        velocity=velocity,
        depth=np.ones(len(parts)),
        held=held,
        velocity_shape_err=np.zeros(len(parts)),
    )
    return replace(order, variance=np.where(good, order.variance, np.inf), absorbed=state), match


def _joined(orders: dict[int, SourceOrder], approximate: Mapping[int, Array], source: Absorption) -> Survey:
    measured = {}
    for template in source.templates:
        measured[template.name], changed = combine(orders, template, approximate)
        orders |= changed
    blur = np.median(
        [o.absorbed.blur_err * (FWHM_PER_SIGMA / o.fwhm) ** 2 for o in orders.values() if o.absorbed]
    )
    note = (
        f"The templates are too coarse to fix the profile, or have wide lines and no stated resolution. Its "
        f"width is uncertain by {blur / 2:.0%}, which its errors include."
    )
    ratios = [
        np.interp(order.centre, np.arange(order.flux.size), approximate[k]) / np.asarray(order.wavelength)
        for k, order in orders.items()
    ]
    return Survey(
        {k: Detection.of(order) for k, order in orders.items()},
        velocity=float(np.nanmedian(np.concatenate(ratios)) - 1) * SPEED_OF_LIGHT,
        notes=(note,) * bool(blur > _TOO_COARSE),
        measured=measured,
    )
