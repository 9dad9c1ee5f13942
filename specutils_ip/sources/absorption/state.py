"""What is known of the absorbers in one order of one exposure."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array, Booleans
from ..records import SourceModel
from .template import Template

# Its profile rests on the templates' line widths, so any other source shows the profile more directly.
ABSORPTION = SourceModel("absorption", periodic=False, pedestal=False, directness=-1)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The templates that cover an order, and the best values so far. Most arrays run over those templates.

    Attributes
    ----------
    counted : bool
        Whether the frame states no errors, so that the noise is taken to follow the light.
    templates : tuple of Template
    log_wavelength : array, shape (pixels,)
    velocity, depth : array
        The first is the log of the ratio of observed to tabulated wavelengths.
    held : array of bool
        Which templates set this order's scale. Their velocities are not fitted.
    scattered : array
        The terms of the scattered light.
    velocity_err, depth_err : array
        For a profile that is known.
    velocity_shape_err : array
        What the error of the profile adds. Orders share most of it, so it does not average down.
    gaussian_model : array, shape (pixels,)
        The fit through the best Gaussian profile.
    blur_err : float
        In square pixels, how uncertain the variance of the templates' lines is.
    transmission : dict of arrays, each of shape (pixels,)
        The factor by which each template dims each pixel.
    """

    counted: bool
    templates: tuple[Template, ...] = ()
    log_wavelength: Array = field(default_factory=lambda: np.zeros(0))
    velocity: Array = field(default_factory=lambda: np.zeros(0))
    depth: Array = field(default_factory=lambda: np.zeros(0))
    held: Booleans = field(default_factory=lambda: np.zeros(0, dtype=bool))
    scattered: Array | float = 0.0
    velocity_err: Array = field(default_factory=lambda: np.zeros(0))
    velocity_shape_err: Array = field(default_factory=lambda: np.zeros(0))
    depth_err: Array = field(default_factory=lambda: np.zeros(0))
    gaussian_model: Array = field(default_factory=lambda: np.zeros(0))
    blur_err: float = 0.0
    transmission: dict[str, Array] = field(default_factory=dict)

    @property
    def rests_on_a_star(self) -> bool:
        """Whether a moving template sets the scale, because none at rest shows."""
        return any(each.moving and held for each, held in zip(self.templates, self.held, strict=True))
