r"""The least-squares problem of all chunks, with each chunk's continuum solved linearly.

With :math:`T` the blurred model, a chunk's data are :math:`A c + b`. For absorption the columns of
:math:`A` are :math:`T` times Legendre polynomials and :math:`b = 0`. For emission they are the polynomials
alone and :math:`b = T`. Solving for :math:`c` leaves a problem in the model's parameters only (variable
projection). Its Jacobian is the derivative at fixed :math:`c` with the columns of :math:`A` projected out,
so the covariance allows for the continua.
"""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.polynomial.legendre import legvander

from ...core.arrays import Array, Booleans
from ...core.errors import InputError
from ...modeling.axis import SPECTRAL
from ...modeling.base import flux_factor
from ...modeling.constraints import Constraints
from ...modeling.convolved import WIDTH, WIDTH_BOUNDS, WIDTH_STEP
from ...modeling.formula import Formula
from ...modeling.inner import UnitSystem
from .blurring import Intrinsic, Layout
from .chunks import Chunk


@dataclass(frozen=True, eq=False)
class Continua:
    """The best continuum of every chunk, for one blurred model. The arrays run over all pixels."""

    continuum: Array
    model: Array
    #: The derivative of `model` with respect to the blurred model.
    gain: Array
    #: For each chunk, an orthonormal basis of the weighted columns of A.
    bases: list[Array]


class SpectraProblem:
    """A problem for `minimise`. The widths of the profile, if free, follow the model's parameters."""

    def __init__(
        self, model: Model, chunks: list[Chunk], degree: int | None, kind: str, free_width: Any
    ) -> None:
        self.model, self.chunks = model, sorted(chunks, key=lambda chunk: chunk.window)
        self.recipe = degree, kind, free_width
        self.rules = rules = Constraints(model)
        system = UnitSystem.of(model, u.AA)
        self.formula, self.axis = Formula(model, system), system.axis or u.AA
        if not self.axis.is_equivalent(u.AA, SPECTRAL):
            raise InputError(f"The model's positions are in '{self.axis}', but must be wavelengths.")

        chunks = self.chunks
        self.windows = [[p for p in chunks if p.window == k] for k in sorted({p.window for p in chunks})]
        sizes = [chunk.flux.size for chunk in chunks]
        self.slices = [slice(stop - size, stop) for stop, size in zip(np.cumsum(sizes), sizes, strict=True)]
        self.absolute = chunks[0].error is not None
        self.flux = np.concatenate([chunk.flux for chunk in chunks])
        self.weight = np.concatenate(
            [np.ones(p.flux.size) if p.error is None else 1 / p.error for p in chunks]
        )
        self.data = self.weight * self.flux
        self.multiplies = kind == "absorption" and degree is not None
        self.to_data = np.repeat(
            [1.0 if self.multiplies else flux_factor(system.flux, p.unit) for p in chunks], sizes
        )
        self.polynomials = [_polynomials(chunk.wavelength, degree) for chunk in chunks]
        self.n_linear = sum(columns.shape[1] for columns in self.polynomials)

        #: For each exposure, the index of its width among the free ones.
        self.width_of = {p.exposure: 0 for p in chunks} if free_width else {}
        width_names = [WIDTH] if free_width else []
        if free_width == "exposure":
            self.width_of = {exposure: k for k, exposure in enumerate(sorted(self.width_of))}
            width_names = [f"{WIDTH}_{exposure}" for exposure in self.width_of]
        self.n_model, ones = len(rules.names), np.ones(len(width_names))
        self.names, self.start = rules.names + width_names, np.append(rules.start, ones)
        self.lower, self.upper = (
            np.append(rules.lower, ones * WIDTH_BOUNDS[0]),
            np.append(rules.upper, ones * np.inf),
        )
        self._layouts: tuple[bytes, list[Layout]] | None = None
        self._latest: tuple[bytes, list[Layout], list[Intrinsic]] | None = None

    def anew(self, *, keep_layouts: bool) -> "SpectraProblem":
        """Return the problem with the model's present constraints. Its layouts take much memory."""
        problem = SpectraProblem(self.model, self.chunks, *self.recipe)
        problem._layouts = self._layouts if keep_layouts else None
        return problem

    def residual(self, free: Array, share: Array) -> Array:
        """Return the weighted model minus the data."""
        blurred = self.blurred(free)
        if not np.isfinite(blurred).all():
            return np.full(blurred.size, np.nan)
        return self.weight * (self.continua(blurred, share).model - self.flux)

    def jacobian(self, free: Array, scale: Array, share: Array) -> Array:
        """Return the derivatives of the residuals."""
        blurred = self.blurred(free)
        if not np.isfinite(blurred).all():
            return np.full((blurred.size, free.size), np.nan)
        continua = self.continua(blurred, share)
        slopes = self.slopes(free, scale) * (share * self.weight * continua.gain)[:, None]
        for rows, basis in zip(self.slices, continua.bases, strict=True):
            slopes[rows] -= basis @ (basis.T @ slopes[rows])
        return slopes

    def blurred(self, free: Array) -> Array:
        """Return the model as every pixel sees it, before the continuum."""
        layouts, models = self._state(free)
        return np.concatenate(
            [layout.matrix @ each.values for layout, each in zip(layouts, models, strict=True)]
        )

    def slopes(self, free: Array, scale: Array) -> Array:
        """Return the derivatives of `blurred`, with a column for each free parameter."""
        (layouts, models), n = self._state(free), self.n_model
        slopes = np.zeros((self.flux.size, free.size))
        if n:
            chain, wanted = self.rules.chain(free[:n], scale[:n]), self.rules.free | self.rules.tied
            pairs = zip(layouts, models, strict=True)
            slopes[:, :n] = np.vstack([layout.matrix @ each.slopes(chain, wanted) for layout, each in pairs])
        if self.width_of:
            # A chunk depends on its own width alone, so all the widths can change at once.
            wider, narrower = (self.seen_by(self.chunks, free, 1 + side * WIDTH_STEP) for side in (1, -1))
            for chunk, rows in zip(self.chunks, self.slices, strict=True):
                k = n + self.width_of[chunk.exposure]
                slopes[rows, k] = (wider[rows] - narrower[rows]) / (2 * WIDTH_STEP * free[k])
        return slopes

    def seen_by(self, chunks: list[Chunk], free: Array, widening: float = 1.0) -> Array:
        """Return `blurred` for altered copies of the chunks."""
        parameters, parts = self.rules.expand(free[: self.n_model]), []
        for window, model in zip(self.windows, self._state(free)[1], strict=True):
            own = [chunk for chunk in chunks if chunk.window == window[0].window]
            layout = Layout.of(own, [widening * self.width(chunk, free) for chunk in own])
            if not np.array_equal(layout.panels.left, model.base.left):
                model = Intrinsic(self.formula, self.axis, layout.panels, parameters)
            parts.append(layout.matrix @ model.values)
        return np.concatenate(parts)

    def width(self, chunk: Chunk, free: Array) -> float:
        """Return the factor by which a chunk's profile is widened."""
        return float(free[self.n_model + self.width_of[chunk.exposure]]) if self.width_of else 1.0

    def continua(self, blurred: Array, share: Array | Booleans) -> Continua:
        """Solve for every chunk's continuum."""
        weight, continuum, bases = share * self.weight, np.empty(blurred.size), []
        fixed = np.zeros(blurred.size) if self.multiplies else blurred * self.to_data
        factor = blurred if self.multiplies else np.ones(blurred.size)
        for rows, polynomials in zip(self.slices, self.polynomials, strict=True):
            design = polynomials * (weight[rows] * factor[rows])[:, None]
            left, values, right = np.linalg.svd(design, full_matrices=False)
            kept = values > 1e-12 * values.max(initial=0.0)
            target = weight[rows] * (self.flux[rows] - fixed[rows])
            continuum[rows] = polynomials @ (target @ left[:, kept] / values[kept] @ right[kept])
            bases.append(left[:, kept])
        gain = continuum if self.multiplies else self.to_data
        return Continua(continuum, fixed + factor * continuum, gain, bases)

    def _state(self, free: Array) -> tuple[list[Layout], list[Intrinsic]]:
        """The solver asks for residuals and derivatives at one point, and the widths seldom change."""
        latest, layouts, widths = self._latest, self._layouts, free[self.n_model :].tobytes()
        if latest is None or latest[0] != free.tobytes():
            if layouts is None or layouts[0] != widths:
                made = [Layout.of(own, [self.width(chunk, free) for chunk in own]) for own in self.windows]
                layouts = self._layouts = widths, made
            parameters = self.rules.expand(free[: self.n_model])
            models = [Intrinsic(self.formula, self.axis, each.panels, parameters) for each in layouts[1]]
            latest = self._latest = free.tobytes(), layouts[1], models
        return latest[1:]


def _polynomials(wavelength: Array, degree: int | None) -> Array:
    if degree is None:
        return np.zeros((wavelength.size, 0))
    return legvander(np.interp(wavelength, wavelength[[0, -1]], [-1, 1]), degree)
