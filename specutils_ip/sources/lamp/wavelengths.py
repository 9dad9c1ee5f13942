"""A lamp's part in the wavelength solution: each species scatters on its own, and a gas may be shifted."""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.hierarchy import Terms
from ..records import LineFit, SourceOrder
from ..wavelengths import Wavelengths
from .species import is_gas

#: In m/s, how far pressure and age shift the lines of a lamp's gas (Lovis & Pepe 2007 see tens for argon).
_GAS_SHIFT = 50.0


class ListedWavelengths(Wavelengths):
    """Wavelengths from a line list."""

    uncertain = True

    def populations(self, order: SourceOrder, fit: LineFit) -> NDArray[np.str_]:
        """Return each line's species."""
        return super().populations(order, fit) if order.species is None else order.species

    def terms(self, wavelength: Array, species: NDArray[np.str_], scale: Array) -> list[Terms]:
        """Return a velocity for each species of the lamp's gas."""
        gases = np.array([name for name in np.unique(species) if is_gas(name)], dtype=str)
        return [Terms("gas", (species[:, None] == gases) / scale[:, None], _GAS_SHIFT / SPEED_OF_LIGHT)]


MODEL = ListedWavelengths
