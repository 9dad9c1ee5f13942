"""Saying why a template does not fit a frame."""

from collections.abc import Mapping

import astropy.units as u
import numpy as np

from ...air import vacuum_to_air
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.errors import InputError
from .search import FAR, SIGNIFICANT, Correlator
from .template import Template

#: In m/s, by how much vacuum wavelengths are longer than those in air, to 3%.
_AIR = 83e3
_TRIED = 6


def not_found(template: Template, rows: Mapping[int, Correlator]) -> InputError:
    """Return the refusal of a template whose lines are not where they should be."""
    low, high = np.exp([min(r.grid[0] for r in rows.values()), max(r.grid[-1] for r in rows.values())])
    first, last = np.exp(template.log_wavelength[[0, -1]])
    parts = [(row, template.between(row.grid[0] - FAR, row.grid[-1] + FAR)) for row in rows.values()]
    covered = [(row, part) for row, part in parts if part]
    if not covered:
        units = {
            "nm": (10 * first, 10 * last),
            "um": (1e4 * first, 1e4 * last),
            "1/cm": (1e8 / last, 1e8 / first),
        }
        likely = [name for name, (a, b) in units.items() if a < high and b > low]
        return InputError(
            f"The template '{template.name}' runs from {first:.6g} to {last:.6g} Angstrom, and the frame "
            f"from {low:.6g} to {high:.6g}: it is the wrong template, or a unit is wrong."
            + "".join(f" It would overlap if its unit were {name}." for name in likely[:1])
        )
    covered.sort(key=lambda each: -np.nanstd(each[1].transmission))
    matches = [row.match([part], [0.0], far=True) for row, part in covered[:_TRIED]]
    found = [each.path[0] * SPEED_OF_LIGHT for each in matches if each.significance > SIGNIFICANT + 1]
    text = f"The lines of the template '{template.name}'"
    if template.moving or not found:
        return InputError(
            f"{text} are not in the frame, within 200 km/s: it is the wrong template, or its unit is wrong, "
            "or the frame's wavelengths are far off or run the wrong way."
        )
    velocity = float(np.median(found))
    cause = "if it is a star, give it moving=True; otherwise the frame's wavelengths are too far off"
    if abs(abs(velocity) / _AIR - 1) < 0.15:
        its, frames = ("air", "vacuum") if velocity > 0 else ("vacuum", "air")
        cause = f"a medium is wrong. Either the template needs medium='{its}', or the frame medium='{frames}'"
    return InputError(f"{text} lie {velocity / 1e3:+.0f} km/s from their wavelengths: {cause}.")


def check_moving_medium(name: str, wavelength: Array, velocity: Array, error: Array) -> None:
    """Refuse a moving template whose velocity changes between orders as the refractive index of air does.

    A wrong medium is otherwise just a velocity of 83 km/s.
    """
    if wavelength.size < 4 or wavelength.min() < 2000:
        return
    air = SPEED_OF_LIGHT * np.log(wavelength / vacuum_to_air(wavelength * u.AA).value)
    design = np.column_stack([np.ones(air.size), air - air.mean()]) / error[:, None]
    (_, slope), chi2 = np.linalg.lstsq(design, velocity / error)[:2]
    spread = np.sqrt(np.linalg.inv(design.T @ design)[1, 1] * max(chi2.sum() / (air.size - 2), 1))
    if abs(slope) > max(0.6, 4 * spread) and abs(slope) < 1.4 + 3 * spread:
        raise InputError(
            f"The velocity of '{name}' changes with wavelength as the refractive index of air does, so its "
            f"medium is wrong: give it medium='{'air' if slope > 0 else 'vacuum'}'."
        )
