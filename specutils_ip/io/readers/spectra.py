"""Frames from specutils' objects."""

from typing import Any

import astropy.units as u
import numpy as np

from ...core.errors import InputError
from ...frame import Frame
from .assemble import assemble
from .options import Fields, Options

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
    **overrides
        Any argument of `~specutils_ip.Frame`, as a value or as a path.

    Returns
    -------
    `~specutils_ip.Frame`
    """
    rows = _rows(spectra)
    if len({row["flux"].size for row in rows}) > 1:
        raise InputError("The spectra must all have the same number of pixels.")
    fields: Fields = {key: _stack(key, rows) for key in ("flux", "wavelength", "uncertainty", "mask")}
    metas = [row["meta"] for row in rows]
    for key, field in (("order", "orders"), ("slice", "slices"), ("blaze", "blaze")):
        if all(meta.get(key) is not None for meta in metas):
            fields[field] = [meta[key] for meta in metas]
    media = {meta.get("medium", "vacuum") for meta in metas}
    if len(media) > 1:
        raise InputError("Some of the spectra are in air and some in vacuum: convert them to one medium.")
    fields |= {"medium": media.pop(), "comb": metas[0].get("comb")}
    fields["meta"] = {"format": "specutils"} | {key: metas[0][key] for key in _SHARED if key in metas[0]}
    if all("echelle_order" in meta for meta in metas):
        fields["meta"]["echelle_orders"] = [int(meta["echelle_order"]) for meta in metas]
    if fibre is not None:
        fields["meta"]["fibre"] = fibre
    return assemble(fields, overrides, Options(fibre, wavelength_unit), first_order, order_step)


def _rows(spectra: Any) -> list[Fields]:
    from specutils import Spectrum, SpectrumCollection

    if isinstance(spectra, SpectrumCollection):
        metas = spectra.meta if isinstance(spectra.meta, list | tuple) else None
        return _split(spectra, metas)
    members = list(spectra) if isinstance(spectra, list | tuple) else [spectra]
    if not members or not all(isinstance(member, Spectrum) for member in members):
        raise InputError("Expected a Spectrum, or a SpectrumList or SpectrumCollection that is not empty.")
    return [row for member in members for row in _split(member, None)]


def _split(spectrum: Any, metas: Any) -> list[Fields]:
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
    n_rows = len(np.atleast_2d(arrays["flux"]))
    if metas is None or len(metas) != n_rows:
        metas = [spectrum.meta if isinstance(spectrum.meta, dict) else {}] * n_rows
    return [
        {key: None if array is None else np.atleast_2d(array)[row] for key, array in arrays.items()}
        | {"meta": metas[row] or {}}
        for row in range(n_rows)
    ]


def _stack(key: str, rows: list[Fields]) -> Any:
    arrays = [row[key] for row in rows]
    if all(array is None for array in arrays):
        return None
    if any(array is None for array in arrays):
        raise InputError(f"Only some of the spectra have a {key}: give it for all or for none.")
    if key == "mask":
        return np.array(arrays)
    unit = arrays[0].unit
    try:
        equivalencies = u.spectral() if key == "wavelength" else []
        return np.array([array.astype(float).to_value(unit, equivalencies) for array in arrays]) << unit
    except u.UnitsError as error:
        raise InputError(f"The spectra's {key} units do not all convert to '{unit}'.") from error
