"""One wavelength solution for all orders, fitted to the lines of any mix of sources at once.

The correction to the reference curves has the smooth terms of `Surface`, the `Displacement` of the detector's
columns, and each order's own departures from both. The evidence sets how large each part may be, so an order
with few lines follows the others, and one with a comb's hundreds follows its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Array, Integers
from ..core.hierarchy import Hierarchy, Noise, RobustFit, Terms, fit_robustly
from ..profiles.grid import ProfileGrid
from ..sources.gaps import GAP_ERROR
from ..sources.surface import AMPLITUDE_UNCERTAINTY, Surface
from .displacement import STEP, Displacement
from .drift import Drift
from .lines import Lines
from .solution import Solution, error_nodes, table_nodes

#: In pixels, the prior guess of how much a step differs between orders.
_OWN_STEP = 0.002
#: In pixels, the excess scatter from which a fit starts. It is generous, so that no line is rejected early.
_FIRST_EXCESS = 0.05


@dataclass(frozen=True, eq=False)
class Problem:
    """What a solution is fitted to.

    Attributes
    ----------
    surface : Surface
    lines : Lines
    profiles : list of ProfileGrid
        For each block.
    drifts : dict of Drift
        By exposure. The solutions are those of the exposure that has none.
    nuisance : list of Terms
        What the sources' wavelengths leave open, with a row for each line.
    """

    surface: Surface
    lines: Lines
    profiles: Sequence[ProfileGrid]
    drifts: Mapping[int, Drift] = field(default_factory=dict)
    nuisance: Sequence[Terms] = ()

    @cached_property
    def target(self) -> Array:
        """The correction, in pixels, that each line asks for."""
        return self.surface.correction(self.lines.block, self.lines.pixel, self.lines.wavelength)

    @cached_property
    def fwhm(self) -> float:
        """The width of the profile in the middle of the detector."""
        return self.profiles[len(self.profiles) // 2].at(self.surface.n_pixels / 2).fwhm

    @cached_property
    def fixed_terms(self) -> list[Terms]:
        """The lines' terms that do not depend on the displacement."""
        lines, terms = self.lines, list(self.nuisance)
        for exposure, drift in self.drifts.items():
            terms += drift.terms(lines.block, lines.pixel, 1.0 * (lines.exposure == exposure))
        return self.smooth_terms(lines.block, lines.pixel) + terms

    def smooth_terms(self, block: Integers, pixel: Array) -> list[Terms]:
        """Return the terms of the optics at any places."""
        # The profile's nominal centre wanders with the noise. The optics are smooth in a steadier one.
        centring = np.zeros((pixel.size, 1))
        for k in np.unique(block):
            if "shift" in (grid := self.profiles[k]).properties:
                centring[block == k, 0] = grid.mix(grid.properties["shift"], pixel[block == k])
        return [*self.surface.terms(block, pixel), Terms("centring", centring, 1.0)]

    @cached_property
    def noise(self) -> Noise:
        """What is known of the lines' errors."""
        lines = self.lines
        _, same, repeats = np.unique(lines.identity, return_inverse=True, return_counts=True)
        listed = (
            lines.wavelength_err / lines.wavelength / np.abs(self.surface.scale(lines.block, lines.pixel))
        )
        return Noise(
            lines.error,
            listed,
            np.where(lines.identity == "", 1, repeats[same]),
            np.unique(lines.population, return_inverse=True)[1],
            np.where(lines.periodic, lines.exposure * len(self.profiles) + lines.block, -1),
        )


class SharedFit:
    """The fit with one choice of the displacement's terms.

    It may start from one that is ``like`` it, whose residuals then give the weights. A ``final`` one weighs
    the lines once more, from its own residuals.
    """

    def __init__(
        self,
        problem: Problem,
        displacement: Displacement,
        like: "SharedFit | None" = None,
        final: bool = False,
    ) -> None:
        self.problem, self.displacement, self.seams = problem, displacement, displacement.seams
        self.lines = lines = problem.lines
        gaps = problem.surface.gaps
        #: The part of each seam's step that the surface already has.
        self._gaps = np.equal.outer(self.seams.pixel, gaps.pixel) @ gaps.size
        seen = np.zeros((lines.pixel.size, len(self.seams)))
        for k in np.unique(lines.block):
            seen[lines.block == k] = self.seams.seen_by(lines.pixel[lines.block == k], problem.profiles[k])
        terms = [
            *problem.fixed_terms,
            *displacement.terms(lines.pixel),
            *self._other_terms(lines.pixel, seen),
        ]
        start = None if like is None else like.model.hyperparameters
        self.model: Hierarchy = Hierarchy(terms, lines.block, len(problem.profiles), start)
        # A lamp's most precise lines rule the fit around them, however many others there are.
        rough = not final and bool(lines.periodic.any())
        if like is None:
            noise, excess = problem.noise, np.full(lines.pixel.size, _FIRST_EXCESS)
            self.result: RobustFit = fit_robustly(self.model, problem.target, noise, excess, 2, rough)
        else:
            steps = like.steps(0) if len(like.seams) == len(self.seams) else np.zeros(len(self.seams))
            noise = replace(
                problem.noise, error=np.hypot(lines.error, self.seams.straddling_error(seen, steps))
            )
            self.result = fit_robustly(self.model, problem.target, noise, like.result, 1 + final, rough)

    def _other_terms(self, pixel: Array, steps: Array) -> list[Terms]:
        # A lamp's search cannot tell a step of a pixel or two from none, so the prior must be able to grow.
        levers: dict[str, Array | float] = (
            {} if self.lines.periodic.any() else {"steps": 1.0 * (self._gaps == 0)}
        )
        return [
            self.displacement.own_ripples(pixel),
            Terms("steps", steps, np.where(self._gaps, GAP_ERROR, STEP), levers),
            Terms("own steps", steps, _OWN_STEP, {"own steps": AMPLITUDE_UNCERTAINTY}, own=True),
        ]

    def evaluate(self, terms: Sequence[Terms], block: Integers) -> tuple[Array, Array]:
        """Return the sum of some of the fitted terms at any rows, and its error."""
        design = self.model.design_of(terms)
        return self.model.value(design, block), np.sqrt(self.model.variance(design, block))

    def terms(self, block: Integers, pixel: Array) -> list[Terms]:
        """Return the solution's terms at any places."""
        return [
            *self.problem.smooth_terms(block, pixel),
            *self.displacement.terms(pixel),
            *self._other_terms(pixel, self.seams.design(pixel)),
        ]

    def wavelength(self, block: Integers, pixel: Array) -> Array:
        """Return the solution at any places."""
        design = self.model.design_of(self.terms(block, pixel))
        return self.problem.surface.wavelength(block, pixel, self.model.value(design, block))

    def steps(self, block: int) -> Array:
        """Return one order's step at each seam, in pixels, beyond the surface's gap."""
        mean, columns = self.model.mean[block], self.model.columns
        return mean[columns["steps"]] + mean[columns["own steps"]]

    def drift(self, exposure: int, block: int, pixel: Array) -> Array:
        """Return how many pixels lines have moved in an exposure."""
        if (drift := self.problem.drifts.get(exposure)) is None:
            return np.zeros(pixel.size)
        blocks = np.full(pixel.size, block)
        return -self.model.value(self.model.design_of(drift.terms(blocks, pixel)), blocks)

    def displaced(self, pixel: Array) -> Array:
        """Return the displacement that the orders share, without the steps."""
        mean, columns = self.model.mean[0], self.model.columns
        return np.sum(
            [each.design @ mean[columns[each.name]] for each in self.displacement.terms(pixel)], axis=0
        )

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The correction at each block's `table_nodes`, and its error at the `error_nodes`."""
        surface, model = self.problem.surface, self.model
        coarse, nodes = error_nodes(surface.n_pixels), table_nodes(surface.n_pixels)
        steps = np.array([self.steps(block) for block in range(model.n_blocks)]).T
        block, pixel = np.repeat(np.arange(model.n_blocks), coarse.size), np.tile(coarse, model.n_blocks)
        design = model.design_of(self.terms(block, pixel))
        smooth = model.value(design, block).reshape(-1, coarse.size)
        error = np.sqrt(model.variance(design, block)).reshape(smooth.shape)
        # The displacement and the steps are too fine to be interpolated.
        rough, fine = (self.displaced(at)[:, None] + self.seams.design(at) @ steps for at in (coarse, nodes))
        return (CubicSpline(coarse, smooth.T - rough)(nodes) + fine).T, error

    def _misplacement(self, pixel: Array, steps: Array) -> Array:
        """Return half of each step that was found, between the two lines that it lies between."""
        if not self.displacement.searched or self.lines.periodic.any():
            return np.zeros(pixel.size)
        lines = np.sort(self.lines.pixel[self.result.kept])
        between = np.equal.outer(np.searchsorted(lines, pixel), np.searchsorted(lines, self.seams.pixel))
        return between @ np.abs(steps) / 2

    def solution(self, block: int) -> Solution:
        """Return one order's solution."""
        lines, kept, surface = self.lines, self.result.kept, self.problem.surface
        coarse, nodes = error_nodes(surface.n_pixels), table_nodes(surface.n_pixels)
        (fitted, error), steps = (each[block] for each in self._tables), self.steps(block)
        own = kept & (lines.block == block)
        # An order with hardly a line rests on the others'.
        resting = own if own.sum() > 2 else kept
        first = resting & (lines.exposure == lines.exposure[resting].min())
        coverage = float(lines.pixel[resting].min()), float(lines.pixel[resting].max())
        leverage = (np.interp(lines.pixel[own], coarse, error) * self.result.weight[own]) ** 2
        return Solution(
            table=surface.wavelength(np.array([block]), nodes, fitted),
            error=np.hypot(error, self._misplacement(coarse, steps)),
            coverage=coverage,
            steps=steps + self._gaps,
            # Listed lines carry any further scatter in their own errors, so for them this is only a floor.
            excess=float(np.percentile(self.result.excess[first], 50 if lines.periodic[first].all() else 25)),
            freedom=float(np.minimum(leverage, 1).sum()),
        )
