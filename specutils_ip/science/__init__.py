"""Uses of a calibration on science spectra."""

from typing import Any

from ..core import lazy


def __getattr__(name: str) -> Any:
    return lazy.attribute(__name__, {}, name)
