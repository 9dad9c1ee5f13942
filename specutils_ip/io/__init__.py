"""Reading frames and profiles; writing ASDF and tables."""

from .exports import export
from .profiles import read_profile
from .readers import (
    Options,
    frame_formats,
    frame_from_spectra,
    read_frame,
    register_format,
    unregister_format,
)
from .source import Source

__all__ = [
    "Options",
    "Source",
    "export",
    "frame_formats",
    "frame_from_spectra",
    "read_frame",
    "read_profile",
    "register_format",
    "unregister_format",
]
