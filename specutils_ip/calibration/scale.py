"""From the fitted lines of all exposures to the wavelength scale of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..core.arrays import Array
from ..dispersion.combine import combined_positions
from ..dispersion.positions import Positions
from ..dispersion.seams import Seams, find_seams
from ..dispersion.solution import Solution
from ..methods import method_named
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from .exposures import Exposure


@dataclass(frozen=True, eq=False)
class Scale:
    """The solutions and their seams.

    ``drifts`` holds, by exposure and order, how many pixels each line has moved since the first exposure.
    """

    solutions: dict[int, Solution]
    seams: Seams
    drifts: dict[tuple[int, int], Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def find_scale(
    exposures: Sequence[Exposure],
    profiles: Mapping[int, ProfileGrid],
    approximate: Mapping[int, Array],
    settings: Settings,
) -> Scale:
    """Fit the solutions. Orders that get none go to the first exposure's ``skipped``."""
    runner, n_pixels = exposures[0].runner, exposures[0].frame.shape[1]
    given = None if settings.seams is None else Seams.sharp(settings.seams)
    combs = {
        k: [
            n
            for n, each in enumerate(exposures)
            if k in each.fits and each.detections[k].order.nature.pedestal
        ]
        for k in profiles
    }

    def combine(k: int) -> tuple[Positions, list[Array]]:
        orders, fits = (
            [exposures[n].detections[k].order for n in combs[k]],
            [exposures[n].fits[k] for n in combs[k]],
        )
        return combined_positions(orders, fits, profiles[k], approximate.get(k))

    positions = runner.map(combine, {k: k for k in profiles if combs[k]}, "Wavelength solution")
    if not positions:
        return Scale({}, given or Seams.sharp(()))
    lines = {k: each for k, (each, _) in positions.items()}
    drifts = {
        (n, k): drift for k, (_, each) in positions.items() for n, drift in zip(combs[k], each, strict=True)
    }
    seams = find_seams(list(lines.values()), n_pixels) if given is None else given
    solutions = (
        method_named(settings.method).solve(lines, seams, n_pixels, settings, runner) if approximate else {}
    )
    return Scale(solutions, seams, drifts)
