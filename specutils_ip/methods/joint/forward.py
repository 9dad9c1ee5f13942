"""The forward model of one order's pixels, with the lines' centres tied to a smooth relation."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...sources.records import CombOrder
from .banded import BandedFit
from .basis import MAX_TERMS, PRODUCTS, Basis
from .blended import PEDESTAL_REACH
from .fringes import Fringes
from .neighbourhoods import Neighbourhoods
from .noise import PixelNoise

_SHIFT_PRIOR = 0.3  # pixels


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of the profile's coefficients ``c``: ``exp(gradient @ c - c @ normal @ c / 2)``."""

    normal: Array
    gradient: Array

    def __add__(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.normal + other.normal, self.gradient + other.gradient)


class TiedOrder:
    """One exposure of one order, whose fluxes, background and dispersion are nuisance parameters.

    Free centres would be degenerate with the profile's wings, and would move with their neighbours'
    brightness. So they may only move together, by a polynomial along the order.
    """

    def __init__(self, order: CombOrder, basis: Basis) -> None:
        self.basis = basis
        self.cells = Neighbourhoods(order, basis.offset[-1], PEDESTAL_REACH * basis.pedestal_width[-1])
        self.noise = PixelNoise(self.cells, 0.05)
        self.centre = self.cells.centre
        # A stiff background at first leaves the light between the lines for the pedestal to explain.
        self.roughness = 1e-3
        self.frequencies: Array = np.zeros(0)
        self._fringes = Fringes(self.cells, order.fwhm)
        self._shift: Array = np.zeros((MAX_TERMS, basis.shape.size + 1))

    def tie_to(self, centre: Array) -> None:
        """Take new centres for the lines."""
        self.centre = self.cells.extend(centre)

    def follow(self, coefficients: Array) -> None:
        """Move the centres as the last linearisation asks for with these coefficients."""
        self.centre = self.centre + self.basis.along(self.centre) @ (
            self._shift @ np.append(-coefficients, 1)
        )

    def linearise(self, coefficients: Array, *, rough: bool = False) -> Likelihood:
        """Return the likelihood around these coefficients, with the nuisance parameters integrated out.

        A ``rough`` pass keeps the background stiff.
        """
        cells, basis = self.cells, self.basis
        weights = basis.weights(coefficients, self.centre)
        near, offset = cells.neighbours(cells.core_reach), cells.offsets(self.centre, cells.core_reach)
        core, slope = basis.splines(weights)(offset, near[:, :, None])
        gaussians = cells.gaussians(basis.pedestal_width)
        areas = weights[:, basis.n_core :].astype(np.float32)[cells.neighbours(cells.reach)]
        shapes = cells.line_shapes(core, np.einsum("tcnp,cnt->cnp", gaussians, areas))
        linear = np.concatenate([shapes, cells.background_basis], axis=1)

        system, flux, weight = self._fit_nuisance(linear, rough)
        derivatives = np.concatenate(
            [
                np.einsum("cn,cnpk->cpk", flux[near], basis.lookup(offset)),
                cells.combine(gaussians, flux).transpose(1, 2, 0),
            ],
            axis=2,
        )
        along = basis.along(self.centre[cells.own])
        shift = -_SHIFT_PRIOR * cells.combine(slope, flux)[:, :, None] * along[:, None, :]
        others = np.concatenate([shift, self._fringes.columns(self.frequencies)], axis=2)
        step = self._eliminate(system, along, derivatives * weight[:, :, None], others * weight[:, :, None])
        return self._without_others(step, coefficients)

    def _fit_nuisance(self, linear: Array, rough: bool) -> tuple[BandedFit, Array, Array]:
        """Fit the fluxes and the background, and settle the pixels' weights."""
        cells, system = self.cells, BandedFit(self.cells, shifts=False)
        for attempt in range(4):
            weight = self.noise.weight
            system.load(linear * weight[:, None, :], cells.flux * weight)
            system.factor(self.roughness)
            if attempt == 1 and not rough:
                self.frequencies = self._fringes.search(system, weight)
            ripple = (
                self._fringes.fit(self.frequencies, system, weight) if self.frequencies.size else 0 * weight
            )
            plain = system.gradient
            system.gradient = plain - system.project((ripple * weight)[:, :, None])[:, 0]
            if attempt == 1 and not rough:
                self.roughness = system.choose_roughness()
                system.factor(self.roughness)
            solution = system.solve()
            system.gradient = plain
            model = (solution[system.column][:, None, :] @ linear)[:, 0] + ripple
            if attempt == 3 or (
                not self.noise.update(model, 1 + system.background_freedom()) and attempt >= 1 + (not rough)
            ):
                break
        return system, solution[0::2].astype(np.float32), weight

    def _eliminate(self, system: BandedFit, along: Array, derivatives: Array, others: Array) -> Likelihood:
        """Integrate out the fluxes and the background, leaving a step in the profile and the other terms."""
        n_cells, _, n_shapes = derivatives.shape
        shape, degree = self.basis.shape, self.basis.degree
        residual = system.unexplained()
        flat = others.reshape(residual.size, -1)

        # The polynomials hardly change across a cell, which makes the sums over pixels separable.
        products = (derivatives.transpose(0, 2, 1) @ derivatives).reshape(n_cells, -1)
        moments = self.basis.along(self.centre[self.cells.own], 2 * MAX_TERMS - 1).T @ products
        own = (PRODUCTS @ moments).reshape(MAX_TERMS, MAX_TERMS, n_shapes, n_shapes)
        own = own[degree[:, None], degree, shape[:, None], shape]
        mixed = derivatives.transpose(0, 2, 1) @ np.concatenate([others, residual], axis=2)
        mixed = (along.T @ mixed.reshape(n_cells, -1)).reshape(MAX_TERMS, n_shapes, -1)[degree, shape]
        normal = np.block([[own, mixed[:, :-1]], [mixed[:, :-1].T, flat.T @ flat]])
        cross = np.hstack(
            [system.project_separable(derivatives, along)[:, degree, shape], system.project(others)]
        )
        absorbed = system.whiten(cross)
        return Likelihood(normal - absorbed.T @ absorbed, np.append(mixed[:, -1], flat.T @ residual.ravel()))

    def _without_others(self, step: Likelihood, coefficients: Array) -> Likelihood:
        size = coefficients.size
        gradient = step.gradient + step.normal[:, :size] @ coefficients
        coupling = step.normal[size:, :size]
        response = np.linalg.solve(
            step.normal[size:, size:] + np.eye(len(coupling)), np.column_stack([coupling, gradient[size:]])
        )
        self._shift = _SHIFT_PRIOR * response[:MAX_TERMS]
        return Likelihood(
            step.normal[:size, :size] - coupling.T @ response[:, :-1],
            gradient[:size] - coupling.T @ response[:, -1],
        )
