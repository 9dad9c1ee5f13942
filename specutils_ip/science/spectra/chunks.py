"""Cutting exposures into chunks: the pixels of one order of one exposure within one window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from specutils import Spectrum, SpectrumList

from ...air import air_to_vacuum, check_medium, vacuum_to_air
from ...calibration import Calibration
from ...calibration.placement import profiles_along
from ...core.arrays import Array, Booleans, Integers
from ...core.errors import InputError
from ...frame import Frame
from ...modeling import EmpiricalIP1D, selection
from ...modeling.axis import AxisMap, axis_map
from ...modeling.kernel import Kernel, kernel_of
from ...profiles.profile import Profile
from ...profiles.table import ProfileTable
from ..rows import Row, calibrated_rows
from ..shifts import doppler_factor


@dataclass(frozen=True, eq=False)
class Chunk:
    """Good pixels, in ascending vacuum ångströms of the barycentric frame, and the profile that they saw."""

    exposure: int
    order: int | None
    window: int
    pixel: Integers
    wavelength: Array
    flux: Array
    #: None if the spectrum has no uncertainty.
    error: Array | None
    unit: u.UnitBase
    kernel: Kernel
    #: Barycentric over observed wavelength.
    factor: float
    in_air: bool
    mapping: AxisMap
    #: None for a profile that was given alone.
    calibration: Calibration | None

    def place(self, wavelength: Array) -> Array:
        """Return barycentric wavelengths in the kernel's coordinate."""
        seen = wavelength / self.factor
        return self.mapping.to_uniform(vacuum_to_air(seen * u.AA).value if self.in_air else seen)


def cut_chunks(
    calibrations: Any,
    exposures: Any,
    barycentric: Any,
    windows: list[tuple[float, float]],
    fewest: int,
    extrapolate: bool,
) -> list[Chunk]:
    """Return every chunk that has at least ``fewest`` good pixels, or refuse a window that has none."""
    several = isinstance(calibrations, list | tuple) and len(calibrations) > 1
    whole = isinstance(exposures, SpectrumList) and not several
    exposures = list(exposures) if isinstance(exposures, list | tuple) and not whole else [exposures]
    each = zip(
        _one_each("calibration", calibrations, len(exposures)),
        exposures,
        _one_each("barycentric correction", barycentric, len(exposures)),
        strict=True,
    )
    chunks, beyond = [], set()
    for index, (calibration, exposure, velocity) in enumerate(each):
        factor = doppler_factor("barycentric", velocity)
        for row in _rows(calibration, exposure):
            for window, (low, high) in enumerate(windows):
                used = row.good & (row.wavelength >= low / factor) & (row.wavelength <= high / factor)
                if used.any() and isinstance(calibration, Calibration) and not extrapolate:
                    beyond.add(window)
                    used &= _covered(calibration, row)
                if used.sum() >= fewest:
                    chunks.append(_chunk(calibration, row, np.flatnonzero(used), factor, index, window))
    for window in set(range(len(windows))) - {chunk.window for chunk in chunks}:
        hint = " Pixels beyond the calibration's lines need extrapolate=True." if window in beyond else ""
        low, high = windows[window]
        raise InputError(f"No exposure has {fewest} good pixels from {low:.3f} to {high:.3f} Å.{hint}")
    if len({chunk.error is None for chunk in chunks}) > 1:
        raise InputError("Only some of the spectra have an uncertainty, so they cannot be weighed together.")
    return chunks


def _one_each(name: str, given: Any, count: int) -> list[Any]:
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    items = list(given) if listed else [given]
    if len(items) not in (1, count):
        raise InputError(f"Give one {name}, or one for each of the {count} exposures, not {len(items)}.")
    return items * count if len(items) == 1 else items


def _rows(calibration: Any, exposure: Any) -> Iterator[Row]:
    if not isinstance(calibration, (Calibration, ProfileTable, Profile, EmpiricalIP1D)):
        kind = type(calibration).__name__
        raise InputError(f"Expected a Calibration, a Profile or a ProfileTable, not a {kind}.")
    if isinstance(exposure, Spectrum | SpectrumList):
        yield from map(_spectrum_row, exposure if isinstance(exposure, SpectrumList) else [exposure])
        return
    if not isinstance(exposure, Frame):
        raise InputError(f"An exposure must be a Frame or a Spectrum, not a {type(exposure).__name__}.")
    if not isinstance(calibration, Calibration):
        raise InputError("A Frame needs a Calibration. With a profile alone, give a Spectrum.")
    yield from calibrated_rows(calibration, exposure)


def _spectrum_row(spectrum: Spectrum) -> Row:
    if spectrum.flux.ndim != 1:
        raise InputError("Each spectrum must have a 1D flux, such as a single order.")
    selection.check_precision(spectrum)
    flux, weights, good = selection.usable_pixels(spectrum, None)
    wavelength, in_air = (
        selection.positions(spectrum, u.AA),
        check_medium(spectrum.meta.get("medium", "vacuum")) == "air",
    )
    if in_air:
        wavelength = air_to_vacuum(wavelength * u.AA).value
    with np.errstate(divide="ignore"):
        error = None if weights is None else 1 / weights
    return Row(spectrum.meta.get("order"), np.arange(flux.size), wavelength, flux, error, good, in_air)


def _on_detector(calibration: Calibration, row: Row) -> Array:
    if row.order is None:
        raise InputError(
            'With a Calibration, a spectrum must have its order in meta["order"], as apply gives.'
        )
    return calibration.solution(row.order).pixel(row.wavelength)


def _covered(calibration: Calibration, row: Row) -> Booleans:
    pixel = _on_detector(calibration, row)
    first, last = calibration.coverage(row.order)
    return (pixel >= first) & (pixel <= last)


def _chunk(calibration: Any, row: Row, pixel: Integers, factor: float, exposure: int, window: int) -> Chunk:
    pixel = pixel[np.argsort(row.wavelength[pixel])]
    error = None if row.error is None else row.error[pixel]
    if error is not None and not np.all(error > 0):
        raise InputError("Some pixels in the fit have an uncertainty of zero or less: mask them.")
    shape, stretch, in_air = calibration, 1.0, row.in_air
    if isinstance(calibration, Calibration):
        order = row.order
        at, in_air = _on_detector(calibration, row)[pixel], False
        if np.isnan(at).any():
            raise InputError(
                f"A spectrum reaches beyond order {order}: is it on the spectrograph's own axis?"
            )
        shape = profiles_along(calibration, order, (at.min(), at.max()))
    elif isinstance(calibration, EmpiricalIP1D):
        shape, stretch = calibration.profile, float(calibration.stretch.value)
    offsets = calibration.offset_unit if isinstance(calibration, EmpiricalIP1D) else shape.unit
    if offsets is None or not offsets.is_equivalent((u.m, u.m / u.s)):
        raise InputError(
            "The profile's offsets must be wavelengths or velocities, with a unit: see with_dispersion."
        )
    mapping = axis_map(u.AA, offsets)
    return Chunk(
        exposure=exposure,
        order=row.order,
        window=window,
        pixel=pixel,
        wavelength=row.wavelength[pixel] * factor,
        flux=row.flux.value[pixel],
        error=error,
        unit=row.flux.unit,
        kernel=kernel_of(shape, mapping, u.AA, stretch),
        factor=factor,
        in_air=in_air,
        mapping=mapping,
        calibration=calibration if isinstance(calibration, Calibration) else None,
    )
