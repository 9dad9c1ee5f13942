"""Line lists by name. specreduce downloads them from PypeIt's repository, and keeps them in a cache."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

from astropy.table import QTable
from astropy.utils.exceptions import AstropyUserWarning

from ...core.errors import InputError
from .listing import listing_of, merged

#: The columns of specreduce's tables that are of use, and what they hold.
_COLUMNS = {"wavelength": "wavelength", "amplitude": "intensity", "ion": "species"}


def named_lines(names: Sequence[str]) -> QTable:
    """Return the lines of all these lists as one standard table. See `Lamp.named`."""
    if not names:
        raise InputError("Lamp.named needs at least one name, such as 'NeI'.")
    try:
        from specreduce.calibration_data import get_available_line_catalogs
    except ImportError as error:
        raise InputError(
            f"A list by name, such as {names[0]!r}, needs specreduce: install this package's lines extra."
        ) from error
    known = sorted(get_available_line_catalogs()["pypeit"])
    for name in names:
        if name not in known:
            close = get_close_matches(str(name), known, 1)
            raise InputError(
                f"No line list is named {name!r}{f' (is it {close[0]}?)' if close else ''}: "
                f"the names are {', '.join(known)}."
            )
    return merged([_fetched(name) for name in dict.fromkeys(names)])


def _fetched(name: str) -> QTable:
    """Given several names, specreduce would leave out one that fails, so each is asked for alone."""
    from specreduce.calibration_data import load_pypeit_calibration_lines

    advice = "It needs the network once, and is then cached. Without a network, give the list as a file."
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = load_pypeit_calibration_lines([name])
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"The line list {name} could not be fetched ({error}). {advice}") from error
    if table is None:
        cause = next((each.message for each in caught if each.category is AstropyUserWarning), "no lines")
        raise InputError(f"The line list {name} could not be fetched ({cause}). {advice}")
    # specreduce takes every list to be in vacuum, even one whose name says otherwise.
    medium = "air" if name.endswith("_air") else "vacuum"
    columns = {role: table[label] for label, role in _COLUMNS.items() if label in table.colnames}
    return replace(listing_of(columns, name), medium=medium).table()
