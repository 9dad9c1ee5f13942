"""Frames from specutils' objects, and from specreduce's solutions."""

from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np

from ...core.errors import InputError, log
from ...frame import Frame
from ..names import spectral_unit
from .assemble import assemble
from .options import Fields, Options
from .rows import join_rows

_SHARED = (
    "name",
    "instrument",
    "fibre",
    "format",
    "mjd",
    "berv",
    "pointing",
    "source",
    "source_kind",
    "comb_origin",
    "inputs",
)


def frame_from_spectra(
    spectra: Any,
    *,
    first_order: int | None = None,
    order_step: int | None = None,
    wavelength_unit: Any = None,
    fibre: str | None = None,
    gain: float | None = None,
    **overrides: Any,
) -> Frame:
    """Make a frame from specutils' objects.

    Parameters
    ----------
    spectra : `~specutils.Spectrum`, `~specutils.SpectrumList` or `~specutils.SpectrumCollection`
        One spectrum per row, all of one length. Where each has ``meta["order"]``, that labels its
        row, and ``meta["medium"]`` may say ``"air"``. A pixel axis gives a frame with no wavelengths.
    first_order, order_step, wavelength_unit, fibre
        As in `read_frame`.
    gain : float, optional
        Electrons per unit of flux. The flux is converted to electrons, and photon noise with ``read_noise``
        replaces the spectra's uncertainty.
    **overrides
        Any argument of `~specutils_ip.Frame`, as a value or as a path. ``wavelength`` may also be a
        solution of specreduce or a gwcs, or a list with one for each row.

    Returns
    -------
    `~specutils_ip.Frame`
    """
    rows = _rows(spectra)
    if len({row["flux"].size for row in rows}) > 1:
        raise InputError("The spectra must all have the same number of pixels.")
    fields = join_rows(rows, "the spectra")
    del fields["pixel"]
    metas = [row["meta"] for row in rows]
    for key, field in (("order", "orders"), ("slice", "slices"), ("blaze", "blaze")):
        if all(meta.get(key) is not None for meta in metas):
            fields[field] = [meta[key] for meta in metas]
    fields["comb"] = metas[0].get("comb")
    fields["meta"] = {"format": "specutils"} | {key: metas[0][key] for key in _SHARED if key in metas[0]}
    if all("echelle_order" in meta for meta in metas):
        fields["meta"]["echelle_orders"] = [int(meta["echelle_order"]) for meta in metas]
    given = overrides.get("wavelength")
    solutions = list(given) if isinstance(given, list | tuple) else [given] * len(rows)
    if solutions and all(map(_wcs_of, solutions)):
        del overrides["wavelength"]
        # A solution does not record its medium.
        fields |= {"wavelength": _evaluated(solutions, rows), "medium_assumed": True}
    if gain is not None:
        fields |= {"flux": _electrons(fields["flux"], gain), "uncertainty": None}
    _check_extraction(fields | overrides)
    if fibre is not None:
        fields["meta"]["fibre"] = fibre
    return assemble(fields, overrides, Options(fibre, wavelength_unit), first_order, order_step)


def _wcs_of(solution: Any) -> Any:
    """Return the WCS of either kind of specreduce's solutions, a gwcs itself, or else None."""
    solution = getattr(solution, "solution", solution)
    if getattr(solution, "p2w", True) is None:
        raise InputError("specreduce's solution has not been fitted: fit it, or leave wavelength out.")
    held = (solution, getattr(solution, "gwcs", None), getattr(solution, "wcs", None))
    return next((each for each in held if hasattr(each, "output_frame")), None)


def _evaluated(solutions: list[Any], rows: list[Fields]) -> u.Quantity:
    if len(solutions) != len(rows):
        raise InputError(f"wavelength has {len(solutions)} solutions: give one for each row ({len(rows)}).")
    found = []
    for wcs, row in zip(map(_wcs_of, solutions), rows, strict=True):
        if (wcs.pixel_n_dim, wcs.world_n_dim) != (1, 1):
            raise InputError("A WCS for wavelength must lead from one pixel axis to one spectral axis.")
        unit = spectral_unit(wcs.output_frame.unit[0], "The solution's unit")
        found.append({"wavelength": u.Quantity(wcs.pixel_to_world_values(row["pixel"]), unit)})
    return join_rows(found, "the solutions")["wavelength"]


def _electrons(flux: u.Quantity, gain: Any) -> u.Quantity:
    value = gain.value if isinstance(gain, u.Quantity) and gain.unit * flux.unit == u.electron else gain
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(f"gain must be one positive number of electrons per {flux.unit}, not {gain!r}.")
    return flux.value * float(value) << u.electron


def _check_extraction(fields: Fields) -> None:
    """Catch what specreduce's spectra do not say: unknown noise, and resampling."""
    unit, error = getattr(fields["flux"], "unit", u.one), fields["uncertainty"]
    advice = "give gain, in electrons per unit of flux, and read_noise, or give an uncertainty"
    if unit in (u.DN, u.adu) and error is None:
        raise InputError(f"The flux is in {unit}, so its noise is unknown: {advice}.")
    # specreduce gives each pixel of a bare array a variance of 1. Only the aperture then varies.
    if unit == u.DN and isinstance(error, u.Quantity) and np.max(error) < 1.5 * np.min(error):
        log.warning("The uncertainty does not grow with the flux, so it lacks the photon noise: %s.", advice)
    if (unit * u.AA).is_equivalent(u.DN):
        log.warning(
            "The flux is in %s, as after specreduce's resample, which widens the profile: "
            "give the spectrum as it was extracted.",
            unit,
        )


def _rows(spectra: Any) -> list[Fields]:
    from specutils import Spectrum, SpectrumCollection

    members = list(spectra) if isinstance(spectra, list | tuple) else [spectra]
    if not members or not all(isinstance(member, Spectrum | SpectrumCollection) for member in members):
        raise InputError("Expected a Spectrum, or a SpectrumList or SpectrumCollection that is not empty.")
    return [row for member in members for row in _split(member)]


def _split(spectrum: Any) -> list[Fields]:
    """Return the rows of one object, which may be 1D or 2D."""
    from astropy.nddata import StdDevUncertainty

    flux = spectrum.flux
    if flux.ndim > 2:
        raise InputError(f"The flux must have the shape (rows, pixels) or (pixels,), not {flux.shape}.")
    uncertainty = spectrum.uncertainty
    if uncertainty is not None:
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                uncertainty = uncertainty.represent_as(StdDevUncertainty)
        except TypeError as error:
            raise InputError(
                "The spectrum's uncertainty is of an unknown kind: use StdDevUncertainty."
            ) from error
        uncertainty = u.Quantity(uncertainty.array, uncertainty.unit or flux.unit)
    mask = np.broadcast_to(False if spectrum.mask is None else spectrum.mask, flux.shape) != 0
    arrays = {"flux": flux, "uncertainty": uncertainty, "mask": mask}
    axis = spectrum.spectral_axis
    if flux.ndim == 2 and axis.ndim == 1 and spectrum.spectral_axis_index == 0:
        arrays = {key: None if array is None else array.T for key, array in arrays.items()}
    if axis.unit in (u.pix, u.one):
        arrays["wavelength"] = None
    else:
        arrays["wavelength"] = np.broadcast_to(axis.value, arrays["flux"].shape) * axis.unit
    # A spectrum that was cut keeps the pixel numbers to which a solution refers.
    pixel = axis.value if axis.unit == u.pix else np.arange(arrays["flux"].shape[-1], dtype=float)
    arrays["pixel"] = np.broadcast_to(pixel, arrays["flux"].shape)
    # A collection has a list, with one for each row.
    metas, n_rows = spectrum.meta, len(np.atleast_2d(arrays["flux"]))
    if not isinstance(metas, list | tuple) or len(metas) != n_rows:
        metas = [metas if isinstance(metas, dict) else {}] * n_rows
    return [
        {key: None if array is None else np.atleast_2d(array)[row] for key, array in arrays.items()}
        | {"meta": meta or {}, "medium": (meta or {}).get("medium", "vacuum")}
        for row, meta in enumerate(metas)
    ]
