"""One extracted exposure."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .air import air_to_vacuum, check_medium
from .core.arrays import Array, Booleans, Integers, frozen
from .core.errors import InputError

if TYPE_CHECKING:
    from astropy.nddata import NDUncertainty

    from .sources.comb.source import Comb

_COUNTED_UNITS = (u.electron, u.count, u.photon, u.one)
# The arguments that `Frame.replace` can pass on as they are stored.
_STORED = ("wavelength", "mask", "blaze", "orders", "medium", "read_noise", "comb", "slices", "meta")


class Frame:
    """One extracted exposure: arrays of shape (rows, pixels), of which a 1D array is one row.

    The arrays are copied, and read-only afterwards. Use `replace` to get a changed frame. Assigning to an
    attribute makes the same checks, and renews everything that follows from that attribute.

    Parameters
    ----------
    flux : array or `~astropy.units.Quantity`
        The flux, with the blaze still in it.
    wavelength : `~astropy.units.Quantity`, optional
        An approximate solution, ascending or descending. NaN, or zero, where there is none.
    uncertainty : array, `~astropy.units.Quantity` or `~astropy.nddata.NDUncertainty`, optional
        The standard deviation of the flux. Without it the flux must be in electrons, and the noise is
        Poisson plus ``read_noise``.
    mask : array, optional
        True, or non-zero, for bad pixels. Pixels are also masked where the flux is not finite, or
        where the uncertainty or the blaze is not finite and positive.
    blaze : array, optional
        The blaze function, on any scale.
    orders : array of int, optional
        A distinct label for each row. The default is the row index.
    medium : {"vacuum", "air"}
        What ``wavelength`` is measured in.
    read_noise : float
        In electrons per extracted pixel. Only used when there is no ``uncertainty``.
    comb : `Comb`, optional
        The comb's frequencies, where the file states them.
    slices : array of int, optional
        For each row, the image slice or chip that it belongs to. Rows support each other's
        profiles only within one of them.
    meta : dict, optional
        Plain facts. ``name``, ``instrument``, ``fibre`` and ``inputs`` (a list of dicts with a file's
        ``role``, ``name`` and ``sha256``) are recorded in a calibration.
    """

    def __init__(
        self,
        flux: ArrayLike,
        *,
        wavelength: u.Quantity | None = None,
        uncertainty: "ArrayLike | NDUncertainty | None" = None,
        mask: ArrayLike | None = None,
        blaze: ArrayLike | None = None,
        orders: ArrayLike | None = None,
        medium: str = "vacuum",
        read_noise: float | u.Quantity = 0,
        comb: "Comb | None" = None,
        slices: ArrayLike | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        self.flux: Array = _rows("flux", flux)
        self.unit: u.UnitBase = getattr(flux, "unit", None) or (u.electron if uncertainty is None else u.one)
        self.medium = check_medium(medium)
        self.read_noise = _read_noise(read_noise)
        self.comb = comb
        self.meta: dict[str, Any] = dict(meta or {})
        self.wavelength = None if wavelength is None else self._wavelength(wavelength)
        self.blaze: Array | None = None if blaze is None else _rows("blaze", blaze, self.shape)
        #: Whether `uncertainty` was computed from the flux.
        self.poisson_noise = uncertainty is None
        self.uncertainty: Array = self._photon_noise() if uncertainty is None else self._noise(uncertainty)
        self.mask: Booleans = self._mask(mask, flux)

        n_rows = self.shape[0]
        self.orders: Integers = _labels("orders", np.arange(n_rows) if orders is None else orders, n_rows)
        self.slices: Integers = _labels("slices", np.zeros(n_rows) if slices is None else slices, n_rows)
        if len(set(self.orders)) < n_rows:
            raise InputError("orders must give every row a label of its own, but some labels repeat.")

    @classmethod
    def read(cls, path: str | PathLike[str], **overrides: Any) -> "Frame":
        """Read a frame from a file, detecting its format.

        Any constructor argument overrides the file, as a value or as a path. See
        `specutils_ip.io.read_frame` for the further options.
        """
        from .io.readers import read_frame

        return read_frame(path, **overrides)

    @classmethod
    def from_spectra(cls, spectra: Any, **overrides: Any) -> "Frame":
        """Make a frame from a specutils ``Spectrum``, ``SpectrumList`` or ``SpectrumCollection``."""
        from .io.readers import frame_from_spectra

        return frame_from_spectra(spectra, **overrides)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and pixels."""
        return self.flux.shape[0], self.flux.shape[1]

    @cached_property
    def vacuum_wavelength(self) -> u.Quantity | None:
        """The approximate solution in vacuum ångströms."""
        if self.wavelength is None:
            return None
        wavelength = self.wavelength.to(u.AA, u.spectral())
        return frozen(air_to_vacuum(wavelength) if self.medium == "air" else wavelength) << u.AA

    @property
    def checksum(self) -> str:
        """The SHA-256 digest of the flux, as little-endian 64-bit floats."""
        return hashlib.sha256(self.flux.astype("<f8").tobytes()).hexdigest()

    def row(self, order: int) -> int:
        """Return the index of the row that has this label."""
        found = np.flatnonzero(self.orders == order)
        if not found.size:
            raise InputError(
                f"The frame has no order {order}: its orders run from {self.orders[0]} to {self.orders[-1]}."
            )
        return int(found[0])

    def replace(self, **changes: Any) -> "Frame":
        """Return a frame with some constructor arguments changed.

        A new flux or uncertainty that has no unit is in the frame's. If the new flux has a unit, the
        uncertainty is converted to it.
        """
        arguments = {name: getattr(self, name) for name in _STORED} | {"flux": self.flux << self.unit}
        arguments |= changes
        unit = getattr(arguments["flux"], "unit", None)
        if "uncertainty" not in changes:
            arguments["uncertainty"] = self._kept_noise(arguments["flux"])
        if unit is None and arguments["uncertainty"] is not None:
            arguments["uncertainty"] = _deviation(arguments["uncertainty"], self.unit)
        frame = Frame(**arguments)
        # A bare flux whose uncertainty is taken away is in electrons, as in the constructor.
        if unit is None and (self.poisson_noise or not frame.poisson_noise):
            vars(frame)["unit"] = self.unit
        if frame.comb is not self.comb and "meta" not in changes:
            frame.meta.pop("comb_origin", None)
        return frame

    def __setattr__(self, name: str, value: Any) -> None:
        state = vars(self)
        if name == "vacuum_wavelength" or (name == "poisson_noise" and name in state):
            raise AttributeError(f"A frame's {name} follows from its other attributes, and cannot be set.")
        if name == "comb" and state.get(name, value) is not value:
            self.meta.pop("comb_origin", None)
        if name in state and name in {*_STORED, "flux", "uncertainty"} - {"comb", "meta"}:
            state.update(vars(self.replace(**{name: value})), meta=self.meta)
            state.pop("vacuum_wavelength", None)
        else:
            state[name] = value

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and deep copying both make arrays writable.
        for name in (*_STORED, "flux", "uncertainty", "vacuum_wavelength"):
            if isinstance(state.get(name), np.ndarray):
                state[name].flags.writeable = False
        vars(self).update(state)

    def __repr__(self) -> str:
        name = f" {self.meta['name']}:" if "name" in self.meta else ""
        return (
            f"<Frame{name} {self.shape[0]} x {self.shape[1]}, orders {self.orders[0]} to {self.orders[-1]}>"
        )

    def _wavelength(self, given: u.Quantity) -> u.Quantity:
        unit = getattr(given, "unit", None)
        if not (isinstance(unit, u.UnitBase) and unit.is_equivalent(u.AA, u.spectral())):
            raise InputError(
                "wavelength must be a Quantity with a spectral unit, such as Angstrom or nm. "
                "For a WCS, use Frame.from_spectra."
            )
        values = _rows("wavelength", given, self.shape)
        return frozen(np.where(np.isfinite(values) & (values > 0), values, np.nan)) << unit

    def _photon_noise(self) -> Array:
        if self.unit not in _COUNTED_UNITS:
            raise InputError(
                f"The flux is in {self.unit}, not electrons, so its noise is unknown: give an uncertainty."
            )
        # A pixel that counted nothing is still uncertain by about one electron.
        return frozen(np.sqrt(np.maximum(self.flux, 1) + self.read_noise**2))

    def _noise(self, given: Any) -> Array:
        given = _deviation(given, self.unit)
        if np.ndim(given) == 0:
            given = np.full(self.shape, np.asarray(given))
        return _rows("uncertainty", given, self.shape)

    def _kept_noise(self, flux: Any) -> Any:
        """Return the ``uncertainty`` argument that goes with a new flux."""
        if self.poisson_noise:
            return None
        unit = getattr(flux, "unit", self.unit)
        # Giving a unit to numbers that had none, or to the same numbers, only names them.
        named = not unit.is_equivalent(self.unit) and (
            self.unit == u.one or np.array_equal(_rows("flux", flux), self.flux, equal_nan=True)
        )
        return self.uncertainty if named else self.uncertainty << self.unit

    def _mask(self, given: ArrayLike | None, flux: ArrayLike) -> Booleans:
        bad = ~np.isfinite(self.flux)
        for mask in (given, getattr(flux, "mask", None)):
            if mask is not None and mask is not np.ma.nomask:
                bad |= _rows("mask", mask, self.shape) != 0
        for positive in (self.uncertainty, self.blaze):
            if positive is not None:
                bad |= ~(np.isfinite(positive) & (positive > 0))
        return frozen(bad, bool)


def _deviation(given: Any, unit: u.UnitBase) -> Any:
    """Return an uncertainty of any kind as a standard deviation, in bare numbers of the flux's unit."""
    # astropy.nddata is slow to import, and anyone who has one of its objects has imported it already.
    if hasattr(given, "represent_as"):
        from astropy.nddata import StdDevUncertainty

        deviation = given.represent_as(StdDevUncertainty)
        given = deviation.array if deviation.unit is None else deviation.quantity
    if not isinstance(given, u.Quantity):
        return given
    if not given.unit.is_equivalent(unit):
        raise InputError(f"The uncertainty's unit, '{given.unit}', does not convert to the flux's, '{unit}'.")
    return given.to_value(unit)


def _rows(name: str, given: Any, shape: tuple[int, int] | None = None) -> NDArray[Any]:
    try:
        values = np.atleast_2d(frozen(given))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers with rows of equal length.") from error
    if shape is None and (values.ndim > 2 or values.shape[0] < 1 or values.shape[1] < 2):
        raise InputError(f"{name} must have the shape (rows, pixels) or (pixels,), not {np.shape(given)}.")
    if shape is not None and values.shape != shape:
        raise InputError(f"{name} has the shape {np.shape(given)}, but the flux has the shape {shape}.")
    return values


def _labels(name: str, given: ArrayLike, n_rows: int) -> Integers:
    labels = np.atleast_1d(np.asarray(given))
    if labels.shape != (n_rows,):
        raise InputError(f"{name} has the shape {labels.shape}, but the flux has {n_rows} rows.")
    if labels.dtype.kind not in "iuf" or not np.all(np.isfinite(labels) & (labels == np.round(labels))):
        raise InputError(f"{name} must be whole numbers.")
    return frozen(labels, np.int64)


def _read_noise(given: float | u.Quantity) -> float:
    try:
        if isinstance(given, u.Quantity) and given.unit in _COUNTED_UNITS:
            given = given.value
        noise = float(given)
    except (TypeError, ValueError):
        noise = np.nan
    if not 0 <= noise < np.inf:
        raise InputError(f"read_noise must be one number of electrons, zero or more, not {given!r}.")
    return noise
