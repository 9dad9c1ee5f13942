"""One wavelength solution for all orders, fitted to the lines of any mix of sources at once.

A lamp has too few lines for an order to stand alone. The correction to the approximate solution has the
smooth terms of `Surface`, ripples and steps that belong to the detector's columns, and each order's own
departures from them. The evidence sets how large each part may be.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ..core.arrays import Array, Booleans, Integers, frozen
from ..core.hierarchy import Hierarchy, Noise, RobustFit, Terms, fit_robustly
from ..profiles.grid import ProfileGrid
from ..sources.peaks import MIN_LINES
from ..sources.surface import AMPLITUDE_DOUBT, Surface
from .batch import Batch, LinearFit
from .displacement import Pattern, find_waves
from .nuisance import Drift, Gap, gas_terms
from .positions import Positions
from .seams import Seams
from .solution import Solution, error_nodes, table_nodes

#: The cosines along an order: those that all orders share, and an order's own.
_RIPPLES, _OWN_RIPPLES = np.arange(5, 65), np.arange(4, 44)
#: Orders get ripples of their own if they have so many lines.
_DENSE = 100
#: In pixels: prior guesses of the longest ripple, of a step, and of how much a step differs between orders.
_RIPPLE, _STEP, _OWN_STEP = 0.003, 0.1, 0.002
#: In pixels, the excess scatter from which the fit starts.
_FIRST_EXCESS = 0.05
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Lines:
    """Measured lines of any orders and exposures.

    Attributes
    ----------
    exposure, block, index : array of int
        The exposure, the order's place in the `Surface`, and the line's place in its order.
    pixel, error : array
    wavelength, wavelength_err : array
        In vacuum ångströms.
    species : array of str
    kind : array of str
        Lines of one kind scatter alike.
    identity : array of str
        Equal for measurements that have the same error of wavelength.
    regular : array of bool
        Whether it belongs to a train, such as a comb's.
    floating : array of bool
        Whether it is an etalon's peak, whose wavelength is only a first guess.
    """

    exposure: Integers
    block: Integers
    index: Integers
    pixel: Array
    error: Array
    wavelength: Array
    wavelength_err: Array
    species: NDArray[np.str_]
    kind: NDArray[np.str_]
    identity: NDArray[np.str_]
    regular: Booleans
    floating: Booleans

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join sets of lines, in each of which any column but ``pixel`` may be one value."""
        return cls(
            *(
                np.concatenate(
                    [np.broadcast_to(getattr(each, column.name), each.pixel.shape) for each in parts]
                )
                for column in fields(cls)
            )
        )


class SharedFit:
    """The fit. Its solutions are those of the exposure that has no drift.

    Parameters
    ----------
    surface, lines, seams
    profiles : list of ProfileGrid
        For each block.
    drifts : dict of Drift
        By exposure.
    gap : Gap, optional
        Needed if any lines are floating.
    like : SharedFit, optional
        A fit to the same lines, from which this one starts.
    waves : Pattern, optional
        Periodic displacements of the pixels.
    """

    def __init__(
        self,
        surface: Surface,
        lines: Lines,
        seams: Seams,
        profiles: Sequence[ProfileGrid],
        drifts: Mapping[int, Drift],
        gap: Gap | None = None,
        like: "SharedFit | None" = None,
        waves: Pattern | None = None,
    ) -> None:
        self.surface, self.lines, self.seams, self.profiles = surface, lines, seams, profiles
        self.drifts, self.gap = drifts, gap
        self.waves = Pattern(surface.n_pixels) if waves is None else waves
        block, pixel = lines.block, lines.pixel
        self._dense = np.median(np.bincount(block[lines.regular], minlength=len(surface.labels))) > _DENSE
        #: The signed change of the log of the wavelength per pixel, at each line.
        self.scale = surface.scale(block, pixel)
        steps = np.zeros((pixel.size, len(seams)))
        for k in np.unique(block):
            steps[block == k] = seams.seen_by(pixel[block == k], profiles[k])
        terms = [*self._terms(block, pixel, steps), gas_terms(lines.species, self.scale)]
        terms += [drift.terms(block, pixel, 1.0 * (lines.exposure == n)) for n, drift in drifts.items()]
        if gap is not None:
            terms.append(gap.terms(lines.wavelength, -1.0 * lines.floating / self.scale))
        start = None if like is None else like.model.hyperparameters
        self.model: Hierarchy = Hierarchy(terms, block, len(surface.labels), start)
        self.target = surface.correction(block, pixel, lines.wavelength)
        _, same, repeats = np.unique(lines.identity, return_inverse=True, return_counts=True)
        common = lines.wavelength_err / lines.wavelength / np.abs(self.scale)
        run = np.where(lines.regular, lines.exposure * len(surface.labels) + block, -1)
        noise = Noise(lines.error, common, repeats[same], np.unique(lines.kind, return_inverse=True)[1], run)
        excess = np.full(pixel.size, _FIRST_EXCESS) if like is None else like.result.excess
        self.result: RobustFit = fit_robustly(
            self.model, self.target, noise, excess, _ROUNDS - (like is not None)
        )

    def with_seams(self, seams: Seams) -> "SharedFit":
        """Return the same fit with other seams."""
        return SharedFit(
            self.surface, self.lines, seams, self.profiles, self.drifts, self.gap, self, self.waves
        )

    def with_found_waves(self) -> "SharedFit":
        """Return the fit with any periodic displacement that a train's residuals show in all orders."""
        lines, result, orders = self.lines, self.result, []
        usable = lines.regular & result.kept
        usable &= lines.exposure == lines.exposure[np.argmax(usable)]
        for k in np.flatnonzero(np.bincount(lines.block[usable]) >= MIN_LINES).tolist():
            rows = usable & (lines.block == k)
            found = lines.pixel[rows], result.residual[rows], 1 / result.weight[rows]
            orders.append(Positions(*found, Legendre([0, 1]), self.profiles[k]))
        if not orders:
            return self
        batch = Batch(orders)
        level = LinearFit(batch.real[:, :, None] * 1.0, batch.real / batch.error)
        shown = find_waves(
            batch, level, batch.departure, np.zeros((*batch.pixel.shape, 0)), self.surface.n_pixels
        )
        if shown is None:
            return self
        return SharedFit(
            self.surface, lines, self.seams, self.profiles, self.drifts, self.gap, self, shown.pattern
        )

    def _terms(self, block: Integers, pixel: Array, steps: Array) -> list[Terms]:
        def ripples(name: str, wave: Integers, own: bool) -> Terms:
            design = np.cos(np.pi * wave * pixel[:, None] / self.surface.n_pixels)
            levers: dict[str, Array | float] = {
                name: AMPLITUDE_DOUBT,
                f"{name} power": 0.7 * np.log(wave / 10),
            }
            return Terms(name, design, _RIPPLE * wave[0] / wave, levers, own, uneven=own)

        # The profile's nominal centre wanders with the noise in its top. The optics are smooth in a steadier
        # one.
        centring = np.zeros((pixel.size, 1))
        for k in np.unique(block):
            if "shift" in (grid := self.profiles[k]).properties:
                centring[block == k, 0] = grid.mix(grid.properties["shift"], pixel[block == k])
        return [
            *self.surface.terms(block, pixel),
            Terms("centring", centring, 1.0),
            ripples("ripples", _RIPPLES, own=False),
            *([ripples("own ripples", _OWN_RIPPLES, own=True)] if self._dense else []),
            Terms("waves", self.waves.design(pixel), self.waves.spread),
            Terms("steps", steps, _STEP),
            Terms("own steps", steps, _OWN_STEP, {"own steps": AMPLITUDE_DOUBT}, own=True),
        ]

    def _evaluate(self, terms: Sequence[Terms], block: Integers) -> tuple[Array, Array]:
        design = self.model.design_of(terms)
        return self.model.value(design, block), np.sqrt(self.model.variance(design, block))

    def wavelength(self, block: Integers, pixel: Array) -> Array:
        """Return the solution at any places."""
        design = self.model.design_of(self._terms(block, pixel, self.seams.design(pixel)))
        return self.surface.wavelength(block, pixel, self.model.value(design, block))

    def drift(self, exposure: int, block: int, pixel: Array) -> tuple[Array, Array]:
        """Return how many pixels lines have moved in an exposure, and the error of that."""
        if exposure not in self.drifts:
            return np.zeros(pixel.size), np.zeros(pixel.size)
        blocks = np.full(pixel.size, block)
        value, error = self._evaluate([self.drifts[exposure].terms(blocks, pixel)], blocks)
        return -value, error

    def gap_factor(self, wavelength: Array) -> tuple[Array, Array]:
        """Return the etalon's gap over its first guess, and the error of that."""
        assert self.gap is not None
        terms = self.gap.terms(wavelength, np.ones(wavelength.size))
        value, error = self._evaluate([terms], np.zeros(wavelength.size, int))
        return np.exp(value), error

    @property
    def gas_shift(self) -> Array:
        """How many pixels each line is from its listed wavelength because of its species."""
        columns = self.model.columns["gas"]
        return self.model.design[:, columns] @ self.model.mean[0, columns]

    def solution(self, block: int) -> Solution:
        """Return one order's solution."""
        model, lines, kept, n_pixels = self.model, self.lines, self.result.kept, self.surface.n_pixels
        coarse, nodes = error_nodes(n_pixels), table_nodes(n_pixels)
        blocks, stairs = np.full(coarse.size, block), self.seams.design(coarse)
        correction, error = self._evaluate(self._terms(blocks, coarse, stairs), blocks)
        steps = model.mean[block, model.columns["steps"]] + model.mean[block, model.columns["own steps"]]
        waves = model.mean[block, model.columns["waves"]]
        smooth = CubicSpline(coarse, correction - stairs @ steps - self.waves.design(coarse) @ waves)(nodes)
        smooth += self.waves.design(nodes) @ waves
        table = self.surface.wavelength(np.array([block]), nodes, smooth + self.seams.design(nodes) @ steps)
        own = kept & (lines.block == block)
        # An order with hardly a line rests on the others'.
        resting = own if own.sum() > 2 else kept
        first = resting & (lines.exposure == lines.exposure[resting].min())
        leverage = self.result.variance[own] * self.result.weight[own] ** 2
        return Solution(
            table=frozen(table),
            error=error,
            coverage=(float(lines.pixel[resting].min()), float(lines.pixel[resting].max())),
            steps=steps,
            excess=float(np.percentile(self.result.excess[first], 25)),
            freedom=float(np.sum(leverage / (1 + leverage))),
        )
