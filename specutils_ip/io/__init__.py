"""Reading frames and profiles; writing ASDF and tables."""

from typing import TYPE_CHECKING

from ..core import lazy
from .readers import (
    Options,
    frame_formats,
    frame_from_spectra,
    read_frame,
    register_format,
    unregister_format,
)
from .source import Source

if TYPE_CHECKING:
    from .exports import export
    from .profiles.files import read_profile, read_profile_table
    from .specreduce_solution import to_specreduce

# These need scipy, gwcs or specutils, which reading a frame does not.
_LAZY = {
    "export": "exports",
    "read_profile": "profiles.files",
    "read_profile_table": "profiles.files",
    "to_specreduce": "specreduce_solution",
}

__all__ = [
    "Options",
    "Source",
    "export",
    "frame_formats",
    "frame_from_spectra",
    "read_frame",
    "read_profile",
    "read_profile_table",
    "register_format",
    "to_specreduce",
    "unregister_format",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        return lazy.attribute(__name__, _LAZY, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
