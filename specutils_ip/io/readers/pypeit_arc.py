"""PypeIt's archived arc spectra."""

import astropy.units as u

from ..columns import fits_columns
from ..fits_file import card_number, column_names
from ..source import Source
from .headers import common_meta
from .options import Options
from .registry import Fields
from .tables import fields_from_table


def identify(source: Source) -> bool:
    """Return whether the first extension is a table of wavelengths and fluxes with PypeIt's binning card."""
    table = source.find(1)
    return {"wave", "flux"} <= set(column_names(table)) and card_number(table.header, "BINSPEC") is not None


def read(source: Source, options: Options) -> Fields:
    """Read the orders, in vacuum. The flux is on no known scale, and has no errors."""
    fields = fields_from_table(fits_columns(source, 1), options, "flux")
    flux = u.Quantity(fields["flux"])
    # Zeros fill the part of an order that is off the detector.
    return fields | {"flux": flux, "mask": flux == 0, "meta": common_meta(source) | {"source": "arc"}}
