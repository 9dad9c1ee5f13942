"""The loader through which specutils reads a calibrated file. Importing this registers it."""

from pathlib import Path
from typing import Any

import astropy.units as u
from astropy.io import fits, registry
from astropy.table import QTable
from specutils import Spectrum, SpectrumList

from ...core.errors import InputError
from ..source import path_of
from .orders import CARDS, LAYOUT, MARK, CalibratedOrder

#: Above that of the tabular loader, which would read only the first order.
_PRIORITY = 20
#: A file's mark stands within so many bytes of its start.
_HEAD = 2**14


def read_spectra(file: Any, **options: Any) -> SpectrumList:
    """Read a file from ``specutils-ip apply``, as one spectrum for each order."""
    orders, facts = _read(file)
    return SpectrumList(each.spectrum(facts) for each in orders)


def read_spectrum(file: Any, order: int | None = None, hdu: int | None = None, **options: Any) -> Spectrum:
    """Read one order of such a file, by its label, or by its place counted from 1."""
    orders, facts = _read(file)
    labels = [each.order for each in orders]
    if order is None and (hdu is not None or len(orders) == 1):
        order = dict(enumerate(labels, 1)).get(1 if hdu is None else hdu)
    if order not in labels:
        raise InputError(f"Give order= one of {labels}, or read them all with SpectrumList.read.")
    return orders[labels.index(order)].spectrum(facts)


def _kind(path: Path) -> str | None:
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    if head.startswith(b"SIMPLE") and f"CREATOR = '{MARK}'".encode() in head:
        return "fits"
    return "asdf" if head.startswith(b"#ASDF") and f"\ncreator: {MARK}\n".encode() in head else None


def _read(file: Any) -> tuple[list[CalibratedOrder], dict[str, Any]]:
    path = Path(path_of(file))
    if (kind := _kind(path)) is None:
        raise InputError(f"{path.name} was not written by specutils-ip apply.")
    return _from_fits(path) if kind == "fits" else _from_asdf(path)


def _check_layout(layout: int, path: Path) -> None:
    if layout > LAYOUT:
        raise InputError(f"{path.name} is of a newer format: upgrade specutils_ip to read it.")


def _from_fits(path: Path) -> tuple[list[CalibratedOrder], dict[str, Any]]:
    def table(hdu: fits.BinTableHDU) -> QTable:
        columns = QTable()
        for column in hdu.columns:
            values = hdu.data[column.name]
            values = values.astype(values.dtype.newbyteorder("="))
            unit = header["FLUXUNIT"] if column.name in ("flux", "uncertainty") else column.unit or None
            columns[column.name] = values if unit is None else values * u.Unit(unit)
        return columns

    with fits.open(path, memmap=False) as hdus:
        header = hdus[0].header
        _check_layout(header["LAYOUT"], path)
        if len(hdus) != 1 + 2 * header["NORDERS"]:
            raise InputError(f"{path.name} is damaged or truncated: some of its orders are missing.")
        labels = [hdu.header["ORDER"] for hdu in hdus[1 : 1 + header["NORDERS"]]]
        orders = [CalibratedOrder(k, table(hdus[f"ORDER_{k}"]), table(hdus[f"PROFILES_{k}"])) for k in labels]
        return orders, {name: header[card] for name, card in CARDS.items() if card in header}


def _from_asdf(path: Path) -> tuple[list[CalibratedOrder], dict[str, Any]]:
    import asdf

    with path.open("rb") as stream, asdf.open(stream, lazy_load=False, memmap=False) as file:
        _check_layout(file["layout"], path)
        orders = []
        for spectrum, details in zip(file["spectra"], file["orders"], strict=True):
            pixels = QTable(details["pixels"])
            pixels["wavelength"], pixels["flux"] = u.Quantity(spectrum.spectral_axis), spectrum.flux
            pixels["uncertainty"], pixels["mask"] = spectrum.uncertainty.array, spectrum.mask
            orders.append(CalibratedOrder(details["order"], pixels, QTable(details["profiles"])))
        return orders, dict(file["meta"])


def _identify(origin: str, path: Any, *args: Any, **options: Any) -> bool:
    try:
        return origin == "read" and path is not None and _kind(Path(path)) is not None
    except OSError:
        return False


for _class, _reader in ((SpectrumList, read_spectra), (Spectrum, read_spectrum)):
    # specutils looks this attribute up on every loader.
    vars(_reader)["extensions"] = None
    registry.register_reader(MARK, _class, _reader, force=True, priority=_PRIORITY)
    registry.register_identifier(MARK, _class, _identify, force=True)
