"""Absorption's part in the wavelength solution: with no template at rest, its zero point is free."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.hierarchy import Terms
from ...profiles.grid import ProfileGrid
from ..wavelengths import Evaluate, Observed, Wavelengths
from .combining import moved

#: The prior deviation of the log of the wavelengths: 30 km/s.
_ZERO_POINT = 1e-4


class TemplateWavelengths(Wavelengths):
    """Wavelengths from templates."""

    uncertain = True

    def __init__(self, exposures: Sequence[Observed]) -> None:
        super().__init__(exposures)
        states = [found.order.absorbed for each in exposures for found in each.detections.values()]
        self.floating = all(state.rests_on_a_star for state in states if state)
        self.anchors = not self.floating

    def terms(self, wavelength: Array, species: NDArray[np.str_], scale: Array) -> list[Terms]:
        """Return the velocity of templates that all move."""
        return [Terms("velocity", -1 / scale[:, None], _ZERO_POINT)] * self.floating

    def adopt(self, evaluate: Evaluate, profiles: Mapping[int, ProfileGrid]) -> None:
        """Add that velocity to the templates'."""
        if not self.floating:
            return
        (change,), (error,) = evaluate([Terms("velocity", np.ones((1, 1)), _ZERO_POINT)])
        for each in self.exposures:
            for k, found in each.detections.items():
                each.survey.detections[k] = replace(found, order=moved(found.order, change))
            for figures in (one for one in each.survey.measured.values() if one["velocity_err"]):
                figures["velocity"] += float(change * SPEED_OF_LIGHT)
                figures["velocity_err"] = max(figures["velocity_err"], float(error * SPEED_OF_LIGHT))

    def remarks(self, *, solved: bool, alone: bool) -> list[str]:
        """Say where the zero point comes from."""
        note = (
            "No template at rest shows, so the zero point of the wavelengths and of the velocities is the "
            "approximate solution's."
        )
        return [note] * (self.floating and solved and alone)


MODEL = TemplateWavelengths
