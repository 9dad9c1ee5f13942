"""The same formats, as loaders for specutils' ``SpectrumList.read``. Importing this registers them."""

from contextvars import ContextVar
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import registry
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum, SpectrumList

from ...core.errors import InputError
from ...frame import Frame
from ..source import Source, path_of
from .registry import Format, follow_formats

_asking_others: ContextVar[bool] = ContextVar("asking_others", default=False)


def add_loader(format: Format) -> None:
    """Register a format as ``"ip-<name>"``. A generic one is only used when asked for by name."""
    name = format.name

    def load(path: Any, **options: Any) -> SpectrumList:
        """Read an echelle frame as one spectrum per row, with the options of ``Frame.read``."""
        for specutils_option in ("lazy_load", "cache_size"):
            options.pop(specutils_option, None)
        return _spectra(Frame.read(path_of(path), format=name, **options))

    def identifier(origin: str, path: Any, stream: Any, *args: Any, **options: Any) -> bool:
        if format.generic or origin != "read" or _asking_others.get():
            return False
        try:
            with Source(path) as source:
                if not format.identify(source):
                    return False
        except (InputError, OSError):
            return False
        # A file that another loader claims stays that loader's alone.
        token = _asking_others.set(True)
        try:
            return not registry.identify_format(origin, SpectrumList, path, stream, args, options)
        finally:
            _asking_others.reset(token)

    # specutils looks this attribute up on every loader.
    load.extensions = None  # type: ignore[attr-defined]
    # Rewriting the table of formats in a docstring takes far longer than registering does.
    with registry.delay_doc_updates(SpectrumList):
        registry.register_reader(f"ip-{name}", SpectrumList, load, force=True, priority=-100)
        registry.register_identifier(f"ip-{name}", SpectrumList, identifier, force=True)


def remove_loader(format: Format) -> None:
    """Undo `add_loader`."""
    registry.unregister_reader(f"ip-{format.name}", SpectrumList)
    registry.unregister_identifier(f"ip-{format.name}", SpectrumList)


def _spectra(frame: Frame) -> SpectrumList:
    wavelength = frame.vacuum_wavelength
    echelle_orders = frame.meta.get("echelle_orders")
    shared = {key: value for key, value in frame.meta.items() if key != "echelle_orders"}
    spectra = SpectrumList()
    for row, order in enumerate(frame.orders):
        axis = np.arange(frame.shape[1]) * u.pix if wavelength is None else wavelength[row]
        # A Spectrum cannot have gaps in its axis.
        kept = np.isfinite(axis)
        if kept.sum() < 2:
            continue
        meta = shared | {"order": int(order), "slice": int(frame.slices[row]), "comb": frame.comb}
        if echelle_orders is not None:
            meta["echelle_order"] = echelle_orders[row]
        if frame.blaze is not None:
            meta["blaze"] = frame.blaze[row, kept]
        spectra.append(
            Spectrum(
                flux=frame.flux[row, kept] * frame.unit,
                spectral_axis=axis[kept],
                uncertainty=StdDevUncertainty(frame.uncertainty[row, kept]),
                mask=frame.mask[row, kept],
                meta=meta,
            )
        )
    return spectra


follow_formats(add_loader, remove_loader)
