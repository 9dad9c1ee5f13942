"""How far the lines of a later exposure have moved, as linear terms in the solution's correction."""

import numpy as np

from ..core.arrays import Array, Integers
from ..core.hierarchy import Terms
from ..sources.surface import AMPLITUDE_UNCERTAINTY, Surface

#: In pixels, the prior guesses of a drift, of its change over the detector, and of one order's own part.
_DRIFT, _TILT, _OWN = 0.3, 0.03, 0.003


class Drift:
    """One exposure's drift in pixels: a plane over the detector, plus a velocity.

    Parameters
    ----------
    exposure : int
    surface : Surface
    rows : array
        Each order's place on the detector.
    hidden : bool
        Whether a source's own terms, such as an etalon's gap, can take up any velocity that is linear in
        wavelength. That part of the drift cannot be known, and is left out.
    repeated : bool
        Whether an earlier exposure shows the same lines. Each order may then drift by a straight line of its
        own, which for other lines could not be told from an error of their wavelengths.
    """

    def __init__(self, exposure: int, surface: Surface, rows: Array, *, hidden: bool, repeated: bool) -> None:
        self.name, self._surface, self._repeated = f"drift {exposure}", surface, repeated
        self._across = (rows - rows.mean()) / max(np.ptp(rows) / 2, 1)
        block, pixel = surface.grid(9)
        self._typical = float(np.median(np.abs(surface.scale(block, pixel))))
        self._mix, self._spread = np.eye(5)[:, :4], np.array([_DRIFT, _TILT, _TILT, _DRIFT])
        if hidden:
            columns = self._columns(block, pixel)
            taken = np.linalg.lstsq(columns[:, 3:], columns[:, :3])[0]
            self._mix, self._spread = np.vstack([np.eye(3), -taken]), np.full(3, _TILT)

    def _columns(self, block: Integers, pixel: Array) -> Array:
        velocity = self._typical / self._surface.scale(block, pixel)
        plane = np.ones(pixel.size), self._surface.along(pixel), self._across[block]
        return np.column_stack([*plane, velocity, velocity * self._surface.reference(block, pixel) / 1e4])

    def terms(self, block: Integers, pixel: Array, member: Array | float = 1.0) -> list[Terms]:
        """Return the terms, whose value is minus the drift, for the rows that are ``member``."""
        columns, own = self._columns(block, pixel) * np.reshape(member, (-1, 1)), f"own {self.name}"
        levers: dict[str, Array | float] = {
            self.name: AMPLITUDE_UNCERTAINTY,
            f"{self.name} tilt": 1.0 * (self._spread == _TILT),
        }
        return [
            Terms(self.name, columns @ self._mix, self._spread, levers),
            Terms(own, columns[:, : 2 * self._repeated], _OWN, {own: AMPLITUDE_UNCERTAINTY}, own=True),
        ]
