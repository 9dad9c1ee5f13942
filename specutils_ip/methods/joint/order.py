"""The model of one order's pixels in one exposure [1], fitted with the lines' shapes held fixed."""

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter, minimum_filter1d

from ...core.arrays import Array
from ...profiles.grid import SplineRows
from ...sources.records import Flag, SourceOrder
from .banded import BandedFit
from .blocks import Blocks, Reach, combine
from .fringes import Fringes
from .noise import PixelNoise
from .widths import WidthPrior

#: A pedestal's Gaussians are cut off at this many standard deviations.
PEDESTAL_REACH = 3.5
#: In FWHM: how far from a line that is not periodic its own pixels reach.
OWN_PIXELS = 1.5
#: In FWHM: how far from a line an error of its profile is allowed for.
_PROFILE_ERROR_REACH = 2.5
#: A stiff background at first leaves the light between periodic lines for the pedestal to explain.
_STIFF = 1e-3
#: The prior standard deviation of a flux, over a rough guess. It only matters where no good pixel is near.
_FLUX_PRIOR = 3.0
#: The precision, per square pixel, that holds a line in its place where it has no light.
_HELD = 1e4
#: A line counts in full towards the profile from this signal-to-noise ratio of its highest pixel, or in a
#: faint order from this percentile of the lines. Counting all in full raises the shape error on HRS and APF
#: by about a quarter.
_CLEAR_LINE, _CLEAR_PERCENTILE = 50.0, 90


class OrderModel:
    """The nuisance parameters of one order: the background, the noise, and each line's flux, place and width.

    Parameters
    ----------
    order : SourceOrder
    support : float
        How far, in pixels, the profile reaches.
    pedestal_width : array
        The standard deviations of the Gaussians of a pedestal, if the source has one.
    share : float
        The first guess of the model's error, as a fraction of the flux.

    Attributes
    ----------
    centre, flux, broadening : array
        Of the extended lines. The last is a variance, in square pixels, beyond the intrinsic spectrum's.
    model, ripple : array, shape (blocks, pixels)
        All the light, and the part of it that is fringes.
    system : BandedFit
        As the last step left it, factorised, with that step's ``weight`` and ``solution``.
    """

    def __init__(self, order: SourceOrder, support: float, pedestal_width: Array, share: float) -> None:
        self.support, self.pedestal_width = (
            support,
            pedestal_width[: None if order.source_model.pedestal else 0],
        )
        self.blocks = Blocks(order)
        self.noise = PixelNoise(self.blocks, order.noise_scale, share)
        self.roughness: float | None = _STIFF if order.source_model.periodic else None
        self._chosen: float | None = None
        self.frequencies = order.fringes if order.source_model.pedestal else np.zeros(0)
        self.ripple: Array = np.zeros(self.blocks.flux.shape)
        self.take_lines(order)

    def take_lines(self, order: SourceOrder) -> None:
        """Start afresh with these lines, on the same pixels."""
        blocks, self.order = self.blocks, order
        self.intrinsic = order.source_model.intrinsic(order)
        core = self.support + (self.intrinsic.reach if self.intrinsic else 0)
        self.reach = reach = Reach(blocks, order, core, PEDESTAL_REACH * self.pedestal_width.max(initial=0))
        if self.intrinsic and reach.beyond:
            self.intrinsic = self.intrinsic.extended(reach.beyond)
        self.centre, self.broadening = reach.centre.copy(), np.zeros(reach.centre.size)
        self.widths = (
            None if order.width_variance_err is None else WidthPrior(order.width_variance_err, order.fwhm)
        )
        self._systems: dict[int, BandedFit] = {}

        pixel = np.clip(np.rint(reach.centre).astype(int), 0, blocks.n_pixels - 1)
        half = round(OWN_PIXELS * order.fwhm)
        trough = order.flux.take(pixel[:, None] + np.arange(-half, half + 1), mode="clip").min(axis=1)
        self.flux = (order.flux[pixel] - trough) * order.fwhm
        self._typical = np.interp(reach.centre, blocks.knot, blocks.level * np.gradient(blocks.knot))
        self._flux_precision = (_FLUX_PRIOR * np.maximum(self._typical, self.flux)) ** -2
        # For a line that is there, this prior is only a guard rail.
        free = np.where(order.flag == Flag.MISSING, _HELD, order.fwhm**-2)
        self._shift_precision = np.pad(free, reach.beyond, constant_values=_HELD)

        line = np.searchsorted(order.edges[1:-1], blocks.pixel, side="right")
        alone = order.source_model.periodic | (
            np.abs(blocks.pixel - order.centre[line]) <= OWN_PIXELS * order.fwhm
        )
        self._owner = np.where(alone, line, order.centre.size + np.arange(len(blocks))[:, None])

    @cached_property
    def fringes(self) -> Fringes:
        """The waves that a comb's background may have."""
        return Fringes(self.reach, self.order.fwhm)

    @cached_property
    def _height(self) -> Array:
        """That of the highest line near each pixel."""
        flux, size = median_filter(self.order.flux, 3), 2 * round(_PROFILE_ERROR_REACH * self.order.fwhm) + 1
        return (maximum_filter1d(flux, size) - minimum_filter1d(flux, size))[self.blocks.pixel]

    def allow_profile_error(self, error: float, *, hold: bool) -> None:
        """Allow for a profile that is wrong by this fraction of its peak, and ``hold`` the lines' widths.

        Otherwise the flanks of a profile that is far from a Gaussian are rejected as outliers or taken up
        by every line's own width, and a lobe becomes a line.
        """
        order = self.order
        self.noise.allow(error * self._height)
        if hold:
            self.widths = None
        elif self.widths is None and order.width_variance_err is not None:
            self.widths = WidthPrior(order.width_variance_err, order.fwhm)

    def fit_tied(self, splines: SplineRows, pedestals: Array, *, choose: bool) -> None:
        """Fit the fluxes, the background and the fringes, with the centres held, and settle the weights.

        ``choose`` also chooses the background's roughness, and searches for fringes.
        """
        design = self._design(splines, pedestals, self.centre)
        if searched := choose and self.order.source_model.pedestal:
            self._step(design)
            self._learn_noise(True)
            self.frequencies = self._search(self._load(design, self.blocks.flux))
            # The fringes are fitted under a stiff background, which cannot take their place.
            self.roughness = _STIFF
        for attempt in range(3):
            if self.frequencies is not None and self.frequencies.size:
                self._fit_ripple(design)
            if choose and attempt == 0:
                self.roughness = None
            self._step(design)
            if attempt == 2 or not self._learn_noise(attempt == 0 and not searched):
                break

    def fit_free(self, splines: SplineRows, pedestals: Array, tolerance: float, steps: int = 10) -> None:
        """Fit every centre too, until most move by under ``tolerance`` pixels or a tenth of their error.

        The step after that would be a hundredth of it.
        """
        anchor, fwhm, own = self.centre.copy(), self.order.fwhm, self.reach.own
        has_fringes = self.frequencies is None or self.frequencies.size > 0
        for iteration in range(steps):
            if has_fringes and iteration in (1, 2):
                # Free centres could mimic fringes, so those are fitted with the centres on a smooth curve.
                moved = gaussian_filter1d(
                    median_filter(self.centre - anchor, 5, mode="mirror"), 4, mode="mirror"
                )
                self._fit_ripple(self._design(splines, pedestals, anchor + moved))
                has_fringes = self.frequencies is not None and self.frequencies.size > 0
            before = np.maximum(self.flux, 0)
            slopes = self._slopes(splines, pedestals, before)
            self._step(slopes, anchor)
            # The step was solved for with the previous fluxes in its derivatives.
            ratio = np.divide(before, self.flux, out=np.ones_like(before), where=self.flux > 0.3 * before)
            shift, *widths = self.solution[self.system.line[1:]] * ratio
            shift = np.clip(shift, -fwhm / 4, fwhm / 4)
            self.centre = anchor + np.clip(self.centre + shift - anchor, -fwhm / 2, fwhm / 2)
            if self.widths:
                self.broadening, place = widths[0], self.system.line[2]
                self.widths.update(self.solution[place], self.system.variance()[place])
            enough = np.maximum(tolerance, 0.1 * self.system.diagonal[self.system.line[1]] ** -0.5)
            changed = self._learn_noise(iteration == 0)
            if iteration > has_fringes and not changed and np.mean((np.abs(shift) > enough)[own]) < 0.05:
                break

    def _design(self, splines: SplineRows, pedestals: Array, centre: Array) -> Array:
        """Return the columns of the fluxes and the background."""
        self.offset = self.reach.offsets(centre)
        near = self.reach.near[:, :, None]
        core, self.slope, *self._bend = splines.derivatives(self.offset, near, 3 if self.widths else 2)
        shapes = self.reach.with_pedestals(core, pedestals) if self.pedestal_width.size else core
        return np.concatenate([shapes, self.blocks.background_basis], axis=1)

    def _slopes(self, splines: SplineRows, pedestals: Array, flux: Array) -> Array:
        """Return those columns, and then the derivatives by each centre and by each uncertain width."""
        near = flux[self.reach.near[:, :, None]]
        columns = [self._design(splines, pedestals, self.centre), self.slope * -near]
        columns += [bend * (near / 2) for bend in self._bend]
        return np.concatenate(columns, axis=1)

    def _load(self, design: Array, target: Array, anchor: Array | None = None) -> BandedFit:
        """Weight and factorise a design. With an ``anchor`` for the centres, it is that of `_slopes`."""
        priors = [(self._flux_precision, self._typical / 2)]
        if anchor is not None:
            priors.append((self._shift_precision, anchor - self.centre))
            if self.widths:
                priors.append((self.widths.precision, self.widths.mean))
        if len(priors) not in self._systems:
            self._systems[len(priors)] = BandedFit(self.reach, len(priors) - 1)
        self.system, self.weight = self._systems[len(priors)], self.noise.weight
        precision, mean = np.swapaxes(priors, 0, 1)
        self.system.load(design * self.weight[:, None, :], target * self.weight, precision, mean)
        if self.roughness is None:
            self.roughness = self._chosen = self.system.choose_roughness(self._chosen)
        else:
            self.system.factor(self.roughness)
        return self.system

    def _step(self, design: Array, anchor: Array | None = None) -> None:
        system = self._load(design, self.blocks.flux - self.ripple, anchor)
        self.solution = system.solve()
        self.model = combine(design, self.solution[system.column]) + self.ripple
        self.flux = self.solution[system.line[0]]

    def _learn_noise(self, new_design: bool) -> bool:
        if new_design:
            self._leverage = self.system.leverage()
        return self.noise.update(self.model, self._leverage, self._owner, refit=not new_design)

    def _search(self, system: BandedFit) -> Array:
        slope = combine(self.slope, self.flux[self.reach.near])
        return self.fringes.search(system, self.weight, slope)

    def _fit_ripple(self, design: Array) -> None:
        system = self._load(design, self.blocks.flux)
        if self.frequencies is None:
            self.frequencies = self._search(system)
        if self.frequencies.size:
            self.ripple = self.fringes.fit(self.frequencies, system, self.weight)

    def discount_faint_lines(self) -> None:
        """Weight the last step's system so that faint lines count for less than their noise allows.

        Hidden blends, errors of the background and the extraction's treatment of faint pixels all distort a
        line by a number of counts that does not grow with it, and over many lines they do not average out.
        The lines' widths get the prior that suits a step in the profile.
        """
        n_lines = self.centre.size
        height = np.zeros(n_lines + len(self.blocks))
        np.maximum.at(height, self._owner, (self.model - self.background()) / self.noise.deviation)
        clear = max(min(_CLEAR_LINE, np.percentile(height[:n_lines], _CLEAR_PERCENTILE)), 1.0)
        discount = np.clip(height / clear, 0.02, 1) ** 2
        factor = np.where(self._owner < n_lines, discount[self._owner], 1)
        self.weight = self.weight * factor
        if self.widths:
            precision, mean = self.system.priors
            precision[2], mean[2] = self.widths.for_profile(discount[:n_lines])
        self.system.reweigh(factor)
        self.system.factor(self.roughness or _STIFF)

    def background(self) -> Array:
        """Return the smooth part of the background."""
        knots = self.solution[self.system.knots]
        return combine(self.blocks.background_basis, knots)

    def release(self) -> None:
        """Forget the large arrays of the last fit, since all orders are held at once."""
        self._systems = {}
        del self.system, self.offset, self.slope, self._bend
