"""An exposure in absorption. Templates convolved with the profile are linear in its coefficients too."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Booleans
from ...core.errors import InputError
from ...profiles.grid import ProfileGrid
from ...sources.absorption.chunks import blur_error, measure_chunks
from ...sources.absorption.model import AbsorbedModel
from ...sources.records import LineFit, SourceOrder
from .basis import Basis
from .posterior import Likelihood
from .stages import Stage

#: The gains in chi-squared that end the fit of all but the profile: in a round of learning, and at the last.
#: The step that is left over is still taken, as a linear one.
_ROUGH, _PRECISE = 300.0, 10.0


class AbsorbedExposure:
    """One exposure of one order, as evidence about the profile. It stands wherever an `Exposure` does."""

    def __init__(self, order: SourceOrder, basis: Basis) -> None:
        self.basis, self.source_model = basis, order.source_model
        self.order = _placed(order)
        self._model: AbsorbedModel | None = None

    def linearise(self, coefficients: Array, active: Booleans, stage: Stage) -> Likelihood:
        """Return the likelihood around these coefficients, with all else integrated out."""
        basis = self.basis
        model = self._model = self._model or AbsorbedModel(self.order, basis.offset[-1])
        seen = basis.seen_by(self.source_model) & (np.arange(basis.n_shapes) < len(basis.functions))
        shapes = basis.light(model.offset)
        profiles = shapes[0] + (basis.weights(coefficients, model.pixel) * seen) @ shapes[1:]
        kernel = model.kernel_of(profiles)
        model.fit(kernel, _ROUGH, steps=3)
        # The profile keeps its area, so a shape adds only its difference from the light that is there.
        by_shape = model.windows(model.spectrum) @ shapes[1:].T - np.outer(
            model.light, shapes[1:].sum(axis=1)
        )
        by_shape *= (model.continuum / profiles.sum(axis=1))[:, None]
        self._used = used = np.flatnonzero((seen & active)[basis.shape])
        columns = by_shape[:, basis.shape[used]] * basis.along(model.pixel)[:, basis.degree[used]]
        normal, right = model.eliminate(columns)
        assert model.noise is not None
        factor = model.noise.shape_factor
        likelihood = Likelihood(normal / factor, (right + normal @ coefficients[used]) / factor)
        self._around = coefficients
        self.blur_err = blur_error(model, kernel)
        model.release()
        return likelihood.among(used, coefficients.size)

    def follow(self, coefficients: Array) -> int:
        """Move all else as the last linearisation asks for, and return about how many lines there are."""
        assert self._model is not None
        self._model.step((coefficients - self._around)[self._used])
        return int(self._model.good.sum() / (10 * self.order.fwhm)) + 1

    def final_order(self, covariance: Array) -> SourceOrder:
        """Return the order with all that has been fitted, given the covariance of the coefficients."""
        assert self._model is not None
        response = self._model.velocity_response()
        shared = np.sqrt(np.sum(response @ covariance[np.ix_(self._used, self._used)] * response, axis=1))
        return replace(self.order, absorbed=replace(self._model.state(), velocity_shape_err=shared))


def measure_absorbed(order: SourceOrder, profiles: ProfileGrid) -> LineFit:
    """Fit one order with fixed profiles, and return its chunks."""
    model = AbsorbedModel(_placed(order), profiles.offset[-1])
    # The profile's nominal centre wanders with its noise, which no polynomial could follow.
    shift = profiles.properties["shift"]
    at_nodes = profiles.for_lines(profiles.pixel)(model.offset - shift[:, None])[0]
    kernel = model.kernel_of(profiles.mix(at_nodes, model.pixel))
    model.fit(kernel, _PRECISE)
    return measure_chunks(model, kernel, profiles.mix(shift, model.pixel))


def _placed(order: SourceOrder) -> SourceOrder:
    if not (order.absorbed and order.absorbed.templates):
        raise InputError("Absorption needs approximate wavelengths: give the frame some, or add a lamp.")
    return order
