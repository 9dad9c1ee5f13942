"""The choices that a reader may need from the user, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

#: Arguments for the `~specutils_ip.Frame` constructor. A reader may add remarks, which are passed on unless
#: the user's overrides settle them: ``unused`` (names that it passed over), ``no_use`` (extensions that need
#: no mention), ``medium_assumed`` (true or false), ``flux_doubt`` and ``uncertainty_doubt`` (warnings)
#: and ``comb_origin``.
Fields = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """The options of `read_frame` that are passed on to a format's reader. None means not given."""

    fibre: str | None = None
    wavelength_unit: Any = None
    extension: str | int | None = None
    columns: Sequence[str | None] | Mapping[str, str] | str | None = None
    decimal: str | None = None
    encoding: str | None = None
    #: Whether the file is a template: its samples are no pixels, and a unit that it does not state is none.
    template: bool = False
