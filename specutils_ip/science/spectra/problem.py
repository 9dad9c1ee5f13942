r"""The least-squares problem of all chunks, with each chunk's continuum solved linearly.

With :math:`T` the blurred model, a chunk's data are :math:`A c + b`. For absorption the columns of
:math:`A` are :math:`T` times Legendre polynomials and :math:`b = 0`. For emission they are the polynomials
alone and :math:`b = T`. Solving for :math:`c` leaves a problem in the model's parameters only (variable
projection). Its Jacobian is the derivative at fixed :math:`c` with the columns of :math:`A` projected out,
so the covariance allows for the continua.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from ...core.arrays import Array, Booleans
from ...core.errors import InputError
from ...modeling.axis import SPECTRAL, axis_map
from ...modeling.base import flux_factor
from ...modeling.constraints import Constraints
from ...modeling.convolved import WIDTH, WIDTH_BOUNDS, WIDTH_STEP
from ...modeling.formula import Formula, difference
from ...modeling.inner import UnitSystem
from ...modeling.panels import Sampled
from .blurring import Layout
from .chunks import Chunk

#: Only a step in the model is refined to panels below this share of the lattice's.
_STEP = 1e-6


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
        self.model = model
        self.chunks = chunks = sorted(chunks, key=lambda chunk: chunk.window)
        #: For each exposure, the name of its free width.
        self.width_of = {
            exposure: f"{WIDTH}_{exposure}" if free_width == "exposure" else WIDTH
            for exposure in sorted({chunk.exposure for chunk in chunks} if free_width else ())
        }
        self.constrain()
        system = UnitSystem.of(model, u.AA)
        if system.axis and not system.axis.is_equivalent(u.AA, SPECTRAL):
            raise InputError(f"The model's positions are in '{system.axis}', but must be wavelengths.")
        self.formula = Formula(model, system, axis_map(system.axis, u.AA))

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
        self._layouts: tuple[bytes | None, list[Layout]] = None, []
        self._latest: dict[int, Sampled] = {}

    def constrain(self) -> None:
        """Take the free parameters and their bounds from the model's present constraints."""
        self.rules = rules = Constraints(self.model)
        self.n_model, self.names = len(rules.names), rules.names + list(dict.fromkeys(self.width_of.values()))
        ones = np.ones(len(self.names) - self.n_model)
        self.start = np.append(rules.start, ones)
        self.lower = np.append(rules.lower, ones * WIDTH_BOUNDS[0])
        self.upper = np.append(rules.upper, ones * np.inf)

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

    def blurred(self, free: Array, altered: list[Chunk] | None = None) -> Array:
        """Return the model, before the continuum, as the chunks or altered copies of them see it."""
        seen = self._windows(free, altered)
        return np.concatenate([matrix @ model.coarsened(model.values) for matrix, model in seen])

    def slopes(self, free: Array, scale: Array) -> Array:
        """Return the derivatives of `blurred`, with a column for each free parameter."""
        seen, n = list(self._windows(free)), self.n_model
        slopes = np.zeros((self.flux.size, free.size))
        if any(np.any(model.fine.width < _STEP * model.base.width[0]) for _, model in seen):
            # A step that moves has no derivative at any node, so the nodes must move with it.
            for k in range(n):
                slopes[:, k] = difference(self.blurred, free, k, 0.0)[0]
        elif n:
            chain = self.rules.chain(free[:n], scale[:n])
            slopes[:, :n] = np.vstack([matrix @ each.coarsened(each.slopes(chain)) for matrix, each in seen])
        if self.width_of:
            # A chunk depends on its own width alone, so all the widths can change at once.
            step = np.append(np.zeros(n), WIDTH_STEP * free[n:])
            change = self.blurred(free + step, self.chunks) - self.blurred(free - step, self.chunks)
            for chunk, rows in zip(self.chunks, self.slices, strict=True):
                k = self._width_index(chunk)
                slopes[rows, k] = change[rows] / (2 * step[k])
        return slopes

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

    def _windows(
        self, free: Array, altered: list[Chunk] | None = None
    ) -> Iterator[tuple[csr_array, Sampled]]:
        """Yield each window's matrix, and the model on its nodes.

        Both are kept: the solver asks for residuals and derivatives at one point, and widths seldom change.
        """
        kept, widths = self._layouts, free[self.n_model :].tobytes()
        if altered is None and kept[0] != widths:
            kept = self._layouts = widths, list(self._lay_out(self.chunks, free))
        parameters = self.rules.expand(free[: self.n_model])
        for k, layout in enumerate(self._lay_out(altered, free) if altered else kept[1]):
            model = self._latest.get(k)
            if not (
                model
                and np.array_equal(model.parameters, parameters)
                and np.array_equal(model.base.left, layout.panels.left)
            ):
                model = self._latest[k] = Sampled(self.formula, parameters, layout.panels)
            yield layout.matrix, model

    def _lay_out(self, chunks: list[Chunk], free: Array) -> Iterator[Layout]:
        for _, group in groupby(chunks, lambda chunk: chunk.window):
            own = list(group)
            yield Layout.of(own, [free[self._width_index(chunk)] if self.width_of else 1.0 for chunk in own])

    def _width_index(self, chunk: Chunk) -> int:
        return self.names.index(self.width_of[chunk.exposure], self.n_model)

    def __getstate__(self) -> dict[str, Any]:
        # A copy or a pickle leaves behind what takes much memory.
        chunks = [replace(chunk, calibration=None) for chunk in self.chunks]
        return vars(self) | {"chunks": chunks, "_layouts": (None, []), "_latest": {}}


def _polynomials(wavelength: Array, degree: int | None) -> Array:
    if degree is None:
        return np.zeros((wavelength.size, 0))
    return legvander(np.interp(wavelength, wavelength[[0, -1]], [-1, 1]), degree)
