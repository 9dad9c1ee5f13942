"""The likelihood of the shapes' coefficients in one order, with all else integrated out [7, 8]."""

from dataclasses import replace

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, Array, Booleans
from ...profiles.grid import SplineRows
from ...sources.records import Flag, SourceOrder
from .basis import MAX_TERMS, PRODUCTS, Basis
from .blocks import combine
from .blur import Blur
from .lines import ROUGH
from .order import OrderModel
from .posterior import Likelihood
from .revision import apply_revision, plan_revision
from .stages import Stage
from .ties import FreeLines

#: The prior standard deviation, in pixels, of each term of the polynomial that moves periodic lines' centres.
_SHIFT_PRIOR = 0.3
#: The first guess of the model's error, as a fraction of the flux, while the profile is still a Gaussian.
_FIRST_FRACTION = 0.05


class Exposure:
    """One exposure of one order, as evidence about the profile.

    Free centres of periodic lines would be degenerate with the profile's wings, and move with their
    neighbours' brightness. So they may only move together, by a polynomial along the order. Other lines
    are each free.
    """

    def __init__(self, order: SourceOrder, basis: Basis) -> None:
        self.basis, self.source_model = basis, order.source_model
        self.model = OrderModel(order, basis.offset[-1], basis.pedestal_width, _FIRST_FRACTION)
        self._shift: Array | None = None
        self._along = basis.along(self.model.blocks.middle, 2 * MAX_TERMS - 1)

    def tie_to(self, centre: Array) -> None:
        """Take new centres for periodic lines."""
        self.model.centre = self.model.reach.extend(centre)

    def follow(self, coefficients: Array) -> int:
        """Move periodic lines' centres as the last linearisation asks for, and return the number of lines."""
        if self._shift is not None:
            move = self.basis.along(self._centre) @ (self._shift @ np.append(-coefficients, 1))
            self.model.centre = self._centre + move
        return self.model.order.centre.size

    def final_order(self, covariance: Array) -> SourceOrder:
        """Return the order with the lines and the fringes that have been found."""
        model = self.model
        if self.source_model.periodic:
            return replace(model.order, fringes=model.frequencies)
        return model.order.with_lines(np.argsort(model.centre), np.sort(model.centre))

    @property
    def blur_err(self) -> float:
        """The error, in square pixels, of the variance that the source itself gives its lines.

        If all its parameters are free, the profile can take their place, and half of the added width may be
        the profile's. The posterior does not show this, since its prior favours a Gaussian.
        """
        order, free = self.model.order, all(each.spread for each in self.source_model.parameters)
        return free * order.fwhm * order.added_fwhm / FWHM_PER_SIGMA**2

    @property
    def pull(self) -> Array | None:
        """How periodic lines' centres move with each coefficient, as Legendre series along the order."""
        return None if self._shift is None else -self._shift[:, :-1]

    def free_lines(self, coefficients: Array) -> FreeLines:
        """Return how far each periodic line would move by itself, after the rough rounds."""
        assert self.pull is not None
        centre = self._centre[self.model.reach.own]
        shift = self._free[0] + self.basis.along(centre) @ (self.pull @ (coefficients - self._around))
        return FreeLines(centre, shift, self._free[1])

    def linearise(self, coefficients: Array, active: Booleans, stage: Stage) -> Likelihood:
        """Return the likelihood around these coefficients, without tabulated shapes unless ``active``."""
        model, tabulated = self.model, len(self.basis.functions)
        self._seen = self.basis.seen_by(self.source_model)
        self._seen[:tabulated] &= active[:tabulated]
        if self.basis.defining.hidden_lines and self.source_model.hidden_lines:
            model.allow_profile_error(stage.shape_error, hold=stage.rough)
        derivatives = self._derivatives(*self._fit(coefficients, stage.rough))
        self._around, self._centre = coefficients, model.centre
        revision = plan_revision(model) if self.source_model.hidden_lines and not stage.first else None
        if self.source_model.hidden_lines:
            model.discount_faint_lines()
        along = self._along[:, :MAX_TERMS]
        others = [np.zeros((*model.weight.shape, 0))]
        if self.source_model.periodic:
            slope = combine(model.slope, model.flux[model.reach.near])
            others.append(-_SHIFT_PRIOR * slope[:, :, None] * along[:, None, :])
            if stage.rough and not stage.first:
                self._free = self._free_shifts(slope)
        if model.frequencies is not None and model.frequencies.size:
            others.append(model.fringes.columns(model.frequencies))
        weight = model.weight[:, :, None]
        step = self._eliminate(along, derivatives * weight, np.dstack(others) * weight)
        model.release()
        if revision:
            apply_revision(model, *revision)
        return self._without_others(step, coefficients)

    def _free_shifts(self, slope: Array) -> tuple[Array, Array]:
        """Return the shift that each periodic line's own block asks for, and its error."""
        model = self.model
        weighted = -slope * model.weight
        information = np.maximum(
            np.sum(weighted * model.system.residual(weighted[:, :, None])[..., 0], axis=1), 1e-30
        )
        shift = np.sum(weighted * model.system.residual()[..., 0], axis=1) / information
        good = (model.order.flag == Flag.OK) & (information > (10 / model.order.fwhm) ** 2)
        return shift * good, np.where(good & ~model.noise.outlier.any(axis=1), information**-0.5, np.inf)

    def _fit(self, coefficients: Array, rough: bool) -> tuple[SplineRows, Blur | None, Array]:
        """Fit the nuisance parameters. Return the lines' tables, blur and pedestals' Gaussians."""
        model, basis, reach = self.model, self.basis, self.model.reach
        weights = basis.weights(coefficients, model.centre) * basis.seen_by(self.source_model)
        tables, blur = basis.splines(weights), None
        if model.intrinsic:
            values = basis.parameters(model.order, coefficients, model.intrinsic.pixel)
            blur = Blur(model.intrinsic, basis.offset, values)
        gaussians = reach.gaussians(model.pedestal_width)
        pedestals = reach.pedestals(gaussians, weights[:, basis.pedestal][:, : len(gaussians)])
        if self.source_model.periodic:
            model.fit_tied(blur(tables) if blur else tables, pedestals, choose=not rough)
        else:
            model.roughness = None
            model.fit_free(blur(tables) if blur else tables, pedestals, ROUGH, steps=2)
        return tables, blur, gaussians

    def _derivatives(self, tables: SplineRows, blur: Blur | None, gaussians: Array) -> Array:
        """Return the pixels' derivatives by the weight of each shape that the source sees."""
        model, basis, reach = self.model, self.basis, self.model.reach
        near, flux = reach.near[:, :, None], model.flux.astype(np.float32)
        seen = np.flatnonzero(self._seen[: len(basis.functions)])
        values = (
            blur.lookup(basis.functions[seen], model.offset, near)
            if blur
            else basis.lookup(seen, model.offset)
        )
        columns = [
            combine(values.reshape(*near.shape[:2], -1), flux[reach.near]).reshape(*model.weight.shape, -1),
            combine(gaussians, flux[reach.wide]).transpose(1, 2, 0),
        ]
        if blur:
            for parameter in range(len(self.source_model.parameters)):
                columns.append(combine(blur.change(tables, parameter, model.offset, near), flux[reach.near]))
        return np.dstack(columns)

    def _eliminate(self, along: Array, derivatives: Array, others: Array) -> Likelihood:
        """Integrate out the lines and the background: the Schur complement for a step in what is left."""
        system, (n_blocks, _, n_shapes) = self.model.system, derivatives.shape
        used = self._seen[self.basis.shape]
        shape, degree = (np.cumsum(self._seen) - 1)[self.basis.shape[used]], self.basis.degree[used]
        # The other columns' amounts are solved for afresh, so the fringes go back into the residual.
        residual = system.residual()
        if self.model.ripple.any():
            residual = residual + system.residual((self.model.ripple * self.model.weight)[:, :, None])
        flat = others.reshape(residual.size, -1)

        # The polynomials hardly change across a block, which makes the sums over pixels separable.
        products = (derivatives.mT @ derivatives.copy()).reshape(n_blocks, -1)
        moments = self._along.T @ products
        rows, columns = (degree * MAX_TERMS * n_shapes + shape) * n_shapes, degree * n_shapes**2 + shape
        own = (PRODUCTS @ moments).take(rows[:, None] + columns)
        mixed = derivatives.mT @ np.concatenate([others, residual], axis=2)
        mixed = (along.T @ mixed.reshape(n_blocks, -1)).reshape(MAX_TERMS, n_shapes, -1)[degree, shape]
        normal = np.block([[own, mixed[:, :-1]], [mixed[:, :-1].T, flat.T @ flat]])
        cross = system.project_separable(derivatives, along).reshape(system.size, -1)
        cross = cross.take(degree * n_shapes + shape, axis=1)
        whitened = system.whiten(np.hstack([cross, system.project(others)]) if flat.size else cross)
        return Likelihood(normal - whitened.T @ whitened, np.append(mixed[:, -1], residual.ravel() @ flat))

    def _without_others(self, step: Likelihood, coefficients: Array) -> Likelihood:
        """Integrate out the common shift and the fringes, and refer the step to zero coefficients."""
        used = np.flatnonzero(self._seen[self.basis.shape])
        size = used.size
        right = step.right + step.normal[:, :size] @ coefficients[used]
        coupling = step.normal[size:, :size]
        response = np.linalg.solve(
            step.normal[size:, size:] + np.eye(len(coupling)), np.column_stack([coupling, right[size:]])
        )
        if self.source_model.periodic:
            self._shift = np.zeros((MAX_TERMS, coefficients.size + 1))
            self._shift[:, np.append(used, -1)] = _SHIFT_PRIOR * response[:MAX_TERMS]
        normal = step.normal[:size, :size] - coupling.T @ response[:, :-1]
        return Likelihood(normal, right[:size] - coupling.T @ response[:, -1]).among(used, coefficients.size)
