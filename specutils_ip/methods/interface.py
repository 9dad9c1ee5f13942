"""The signature that the calibration methods share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..core.arrays import Array
from ..core.runner import Runner
from ..dispersion.shared import SharedFit
from ..dispersion.solution import Solution
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from ..sources.records import LineFit, SourceOrder


@dataclass(frozen=True, eq=False)
class OrderFit:
    """One order's profiles, in pixels, and its lines in each exposure."""

    profiles: ProfileGrid
    lines: list[LineFit]
    #: The profiles in km/s, if the method makes them too.
    velocity_profiles: ProfileGrid | None = None
    #: The profiles' zero point, if the method may have to replace the one in the settings.
    centre: str | None = None


class Method(Protocol):
    """What a method's module provides."""

    def learn(
        self, orders: Mapping[int, Sequence[SourceOrder]], settings: Settings, runner: Runner
    ) -> dict[int, OrderFit]:
        """Learn each order's profiles from all its exposures, and fit its lines."""

    def measure(self, order: SourceOrder, profiles: ProfileGrid, settings: Settings) -> LineFit:
        """Fit the lines of one order with profiles that stay fixed."""

    def solve(self, fit: SharedFit, block: int, settings: Settings) -> Solution:
        """Return one order's wavelength solution, given the fit of all orders' lines."""

    #: Adds what needs the calibrated wavelength of every pixel, which is given for each exposure.
    revisit: Callable[[Sequence[SourceOrder], OrderFit, Sequence[Array], Settings], OrderFit] | None
