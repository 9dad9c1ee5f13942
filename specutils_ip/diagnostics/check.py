"""How well a calibration predicts an exposure that it has not seen."""

from typing import Any


def check(calibration: Any, frame: Any, source: Any, workers: int | None) -> Any:
    """Do the work of `~specutils_ip.Calibration.check`."""
    raise NotImplementedError
