"""Reading frames and profiles; writing ASDF and tables."""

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
    "frame_formats",
    "frame_from_spectra",
    "read_frame",
    "register_format",
    "unregister_format",
]
