"""The signature that the calibration methods share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..lines.records import CombOrder, LineFit
from ..profile_grid import ProfileGrid
from ..runner import Runner
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class OrderFit:
    """One order's profiles, in pixels, and its lines in each exposure."""

    profiles: ProfileGrid
    lines: list[LineFit]


class Method(Protocol):
    """What a method's module provides."""

    def learn(
        self, orders: Mapping[int, Sequence[CombOrder]], settings: Settings, runner: Runner
    ) -> dict[int, OrderFit]:
        """Learn each order's profiles from all its exposures, and fit its lines."""

    def measure(self, order: CombOrder, profiles: ProfileGrid, settings: Settings) -> LineFit:
        """Fit the lines of one order with profiles that stay fixed."""
