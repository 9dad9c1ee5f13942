"""The command ``specutils-ip``: a thin layer over the library."""

from .command import main

__all__ = ["main"]
