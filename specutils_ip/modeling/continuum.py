"""A polynomial continuum that stays well conditioned around one line."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..core import private_api
from ..core.checks import check_count
from ..core.errors import InputError
from .base import OpenModel, Units, bare


class LocalContinuum1D(OpenModel):
    """The polynomial ``c0 + c1 * t + c2 * t**2 + ...`` in ``t = (x - centre) / half_width``.

    Every coefficient is a flux, and ``c0`` is the level at ``centre``. Powers of raw wavelengths are
    so nearly parallel across one line that a fit to them loses its error estimates.

    Parameters
    ----------
    centre, half_width : float or `~astropy.units.Quantity`
        The middle of the fitted window, and roughly its half width. They are not fitted. Without
        units they are in the unit of the data.
    degree : int
        Of the polynomial.
    **kwargs
        The coefficients ``c0`` (one by default), ``c1``, ... (zero by default), and ``name``, ``meta``,
        ``fixed``, ``bounds`` and ``tied``, as for any astropy model.
    """

    def __init__(self, centre: Any, half_width: Any, degree: int = 1, **kwargs: Any) -> None:
        check_count("degree", degree, 0)
        self._unit = getattr(centre, "unit", None)
        if not (getattr(half_width, "unit", None) or u.one).is_equivalent(self._unit or u.one):
            raise InputError(
                f"half_width ({half_width}) must be in the same kind of unit as centre ({centre})."
            )
        self._centre = float(bare(centre))
        self._half_width = float(u.Quantity(half_width).to_value(self._unit or u.one))
        if not (np.isfinite(self._centre) and 0 < self._half_width < np.inf):
            raise InputError(f"centre must be finite and half_width positive, not {centre} and {half_width}.")
        super().__init__(name=kwargs.pop("name", None), meta=kwargs.pop("meta", None))

        given = {f"c{k}": kwargs.pop(f"c{k}", float(k == 0)) for k in range(degree + 1)}
        unit = next((value.unit for value in given.values() if isinstance(value, u.Quantity)), None)
        if unit is not None:
            given = {name: u.Quantity(value, unit) for name, value in given.items()}
        self.adopt({name: Parameter(name, default=value) for name, value in given.items()}, kwargs)

    @property
    def degree(self) -> int:
        """The degree of the polynomial."""
        return len(self.param_names) - 1

    @property
    def centre(self) -> Any:
        """Where ``t`` is zero."""
        return self._centre if self._unit is None else self._centre * self._unit

    @property
    def half_width(self) -> Any:
        """The distance from the centre at which ``t`` is one."""
        return self._half_width if self._unit is None else self._half_width * self._unit

    def evaluate(self, x, *coefficients):  # type: ignore[no-untyped-def]
        """Evaluate the model."""
        return sum(c * power for c, power in zip(coefficients, self._derivatives(x), strict=True))

    def _derivatives(self, x: Any, *coefficients: Any) -> list[Any]:
        t = (self.on_axis(x, self._unit) - self._centre) / self._half_width
        return [t**k for k in range(self.degree + 1)]

    def units_for_data(self, x: u.UnitBase | None, y: u.UnitBase) -> Units:
        return dict.fromkeys(self.param_names, y)

    def __repr__(self) -> str:
        return private_api.format_repr(self, self.centre, self.half_width, self.degree)
