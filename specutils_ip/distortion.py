"""The distortions of a Gaussian calibration, as a quadratic in each order."""

import warnings
from copy import deepcopy
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import astropy.units as u
import gwcs
import numpy as np
from astropy.modeling.models import Tabular1D
from astropy.table import QTable, Table
from numpy.polynomial.polynomial import polyval
from specutils import SpectralAxis, Spectrum, SpectrumList

from .air import air_to_vacuum, check_medium, vacuum_to_air
from .calibration.placement import for_specutils
from .core.arrays import SPEED_OF_LIGHT, Array
from .core.errors import CalibrationWarning, InputError
from .core.robust import clipped_polynomial

_M_S = u.m / u.s
_COEFFICIENTS = {"c0": _M_S, "c1": _M_S / u.nm, "c2": _M_S / u.nm**2}
_UNITS = {"pivot": u.nm, "low": u.nm, "high": u.nm} | _COEFFICIENTS
_MIN_LINES = 8
_LONGEST_ROW = 2**14
#: How far beyond its range, as a share of it, a quadratic is followed. Further out it keeps its last value.
_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Distortion:
    """Measured minus true wavelength, as a velocity that is quadratic in each order.

    It is ``c0 + c1 * d + c2 * d**2``, with ``d = wavelength - pivot``.
    Wavelengths are in the spectrograph's frame, so correct them before any barycentric shift.

    Attributes
    ----------
    table : `~astropy.table.QTable`
        For each ``order``: ``pivot``, ``c0``, ``c1``, ``c2``, and ``low`` and ``high``, between which they
        hold. All wavelengths are in vacuum. Write it to keep it, and read it to make the distortion again.
    """

    table: QTable

    def __post_init__(self) -> None:
        table = QTable(self.table)
        for name, unit in _UNITS.items():
            if name not in table.colnames or not unit.is_equivalent(table[name].unit or u.one):
                raise InputError(f"A distortion's table needs the column {name!r}, in a unit like {unit}.")
            if not np.all(np.isfinite(table[name])) or np.any(getattr(table[name], "mask", False)):
                raise InputError(f"The column {name!r} of a distortion's table must be finite throughout.")
        if "order" not in table.colnames or np.unique(table["order"]).size != len(table):
            raise InputError("A distortion's table needs the column 'order', with each order once.")
        object.__setattr__(self, "table", table)

    @classmethod
    def fit(cls, table: Table, column: str = "wavelength_error") -> "Distortion":
        """Fit a quadratic, with 5-sigma clipping, to each order that has at least 8 values.

        Parameters
        ----------
        table : `~astropy.table.Table`
            With ``order`` and the vacuum ``wavelength``, as
            `~specutils_ip.diagnostics.statistics.gaussian_errors` makes it from two calibrations.
        column : str
            Measured minus true wavelength, as a velocity.

        Returns
        -------
        Distortion
            Its table also has ``rms``, the scatter of the values about each quadratic.
        """
        try:
            order, wavelength = np.asarray(table["order"]), _floats(table["wavelength"], u.nm)
            error = _floats(table[column], _M_S)
        except (KeyError, u.UnitsError) as cause:
            raise InputError(
                f"The table needs 'order', 'wavelength' with a unit, and the velocity {column!r}."
            ) from cause
        rows = []
        for label in np.unique(order):
            own = (order == label) & np.isfinite(wavelength + error)
            x, y = wavelength[own], error[own]
            if np.unique(x).size >= _MIN_LINES:
                pivot = (x.min() + x.max()) / 2
                curve, kept = clipped_polynomial(x - pivot, y, 2)
                coefficients = (curve(0), curve.deriv()(0), curve.deriv(2)(0) / 2)
                rows.append(
                    (label, pivot, x.min(), x.max(), *coefficients, np.std((y - curve(x - pivot))[kept]))
                )
        if not rows:
            raise InputError(f"No order has the {_MIN_LINES} values that a quadratic needs.")
        return cls(QTable(rows=rows, names=("order", *_UNITS, "rms"), units=_UNITS | {"rms": _M_S}))

    @classmethod
    def harps(cls) -> "Distortion":
        """Return the coefficients of Milaković & Jethwa (2024) for HARPS, with a warning about their date.

        They describe unresolved comb lines fitted with Gaussians on the authors' Gaussian comb scale. They do
        not describe a ThAr scale, or resolved lines. ``table.meta`` holds the credit.
        """
        text = files("specutils_ip").joinpath("data", "harps_distortion.ecsv").read_text(encoding="utf-8")
        table = QTable.read(text, format="ascii.ecsv")
        warnings.warn(table.meta["warning"], CalibrationWarning, stacklevel=2)
        return cls(table)

    def error(self, wavelength: u.Quantity, order: int, *, medium: str = "vacuum") -> u.Quantity:
        """Return the distortion at wavelengths of one order, in m/s.

        Wavelengths well beyond the order's range give a warning, or an error if all of them are.
        """
        if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.nm)):
            raise InputError(f"Expected wavelengths with a unit of length, not {wavelength!r}.")
        given = u.Quantity(wavelength, dtype=float)
        at = (air_to_vacuum(given) if check_medium(medium) == "air" else given).to_value(u.nm)
        low, high = self._range(order)
        beyond = (at < low) | (at > high)
        if np.any(beyond):
            where = f"the distortion of order {order}, which reaches from {low:.2f} to {high:.2f} nm"
            if np.all(beyond | np.isnan(at)):
                raise InputError(f"The wavelengths all lie beyond {where}: is it the right order?")
            warnings.warn(
                f"Some wavelengths lie beyond {where}. They get its end value.", CalibrationWarning, 2
            )
        return self._quadratic(np.clip(at, low, high), order) * _M_S

    def correct(self, target: Any, order: int | None = None, *, medium: str | None = None) -> Any:
        """Return a copy of ``target`` with the distortion taken out of its wavelengths.

        Parameters
        ----------
        target : `~astropy.units.Quantity`, `~specutils.Spectrum`, `~specutils.SpectrumList` or `gwcs.WCS`
            Wavelengths, spectra of one order each, or a 1D WCS from pixel to wavelength.
        order : int, optional
            The default is a spectrum's ``meta["order"]``.
        medium : {"vacuum", "air"}, optional
            What the wavelengths are, and stay, in. The default is a spectrum's ``meta["medium"]``, or vacuum.
        """
        if isinstance(target, SpectrumList):
            return SpectrumList(self.correct(spectrum, order, medium=medium) for spectrum in target)
        meta = target.meta if isinstance(target, Spectrum) else {}
        order, medium = meta.get("order") if order is None else order, medium or meta.get("medium", "vacuum")
        if order is None or meta.get("order", order) != order:
            raise InputError("Give the order, which must agree with a spectrum's own meta['order'].")
        if isinstance(target, Spectrum):
            return self._spectrum(target, order, medium)
        if isinstance(target, gwcs.WCS):
            return self._wcs(target, order, medium)
        if not isinstance(target, u.Quantity):
            raise InputError(f"Expected a Quantity, a Spectrum or a gwcs.WCS, not a {type(target).__name__}.")
        return u.Quantity(target, dtype=float) / (
            1 + self.error(target, order, medium=medium).value / SPEED_OF_LIGHT
        )

    def _row(self, order: int) -> Any:
        rows = self.table[self.table["order"] == order]
        if not len(rows):
            raise InputError(f"The distortion has no order {order}: it has {self.table['order'].tolist()}.")
        return rows[0]

    def _range(self, order: int) -> tuple[float, float]:
        low, high = (self._row(order)[name].to_value(u.nm) for name in ("low", "high"))
        return low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    def _quadratic(self, wavelength: Array, order: int) -> Array:
        row = self._row(order)
        coefficients = [row[name].to_value(unit) for name, unit in _COEFFICIENTS.items()]
        return polyval(wavelength - row["pivot"].to_value(u.nm), coefficients)

    def _spectrum(self, spectrum: Spectrum, order: int, medium: str) -> Spectrum:
        if spectrum.meta.get("distortion_corrected"):
            raise InputError("This spectrum has been corrected for distortion already.")
        axis = spectrum.spectral_axis
        corrected = self.correct(u.Quantity(axis), order, medium=medium)
        return Spectrum(
            flux=spectrum.flux.copy(),
            spectral_axis=SpectralAxis(axis.replicate(value=corrected)),
            spectral_axis_index=spectrum.spectral_axis_index,
            uncertainty=deepcopy(spectrum.uncertainty),
            mask=deepcopy(spectrum.mask),
            meta=dict(spectrum.meta) | {"distortion_corrected": True},
        )

    def _wcs(self, wcs: gwcs.WCS, order: int, medium: str) -> gwcs.WCS:
        """Add a lookup table, since that is a stock transform with an exact inverse."""
        unit = wcs.output_frame.unit[0] if wcs.world_n_dim == wcs.pixel_n_dim == 1 else None
        if unit is None or not unit.is_equivalent(u.nm):
            raise InputError("The WCS must lead from one pixel axis to wavelength.")
        first, last = wcs.pixel_bounds[0] if wcs.pixel_bounds else (0, _LONGEST_ROW)
        pixel = np.linspace(first, last, 1024)
        self.error(wcs.pixel_to_world_values(pixel) * unit, order, medium=medium)

        low, high = self._range(order)
        # The end values hold beyond the range, so one more node on either side covers all the rest.
        vacuum = np.concatenate([[low / 2], np.linspace(low, high, 2049), [2 * high]]) * u.nm
        before = (vacuum_to_air(vacuum) if check_medium(medium) == "air" else vacuum).to(unit)
        after = before / (1 + self._quadratic(np.clip(vacuum.value, low, high), order) / SPEED_OF_LIGHT)
        if not wcs.forward_transform.uses_quantity:
            before, after = before.value, after.value
        transform = wcs.forward_transform | Tabular1D(before, after, bounds_error=False, fill_value=np.nan)
        corrected = gwcs.WCS([(wcs.input_frame, transform), (wcs.output_frame, None)])
        if wcs.bounding_box is not None:
            corrected.bounding_box = wcs.bounding_box.bounding_box()
        return for_specutils(corrected)


def _floats(column: Any, unit: u.UnitBase) -> Array:
    """Return a column in ``unit``, with NaN where it is masked."""
    values = u.Quantity(np.asarray(column, dtype=float), column.unit).to_value(unit)
    return np.where(getattr(column, "mask", False), np.nan, values)
