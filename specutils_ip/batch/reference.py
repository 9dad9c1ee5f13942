"""The calibration that all files of a batch are compared with, on its way to the workers."""

from functools import lru_cache
from pathlib import Path

from ..calibration import Calibration
from ..core.errors import InputError
from .fingerprints import calibration_digest
from .running import FilePath


class Sent:
    """A calibration, which is sent with every file, or its path, which each worker reads once."""

    def __init__(self, given: Calibration | FilePath) -> None:
        self._given = given if isinstance(given, Calibration) else Path(given).absolute()
        calibration = Calibration.read(self._given) if isinstance(self._given, Path) else self._given
        self.digest = calibration_digest(calibration)

    def calibration(self) -> Calibration:
        """Return it."""
        return _read_once(self._given, self.digest) if isinstance(self._given, Path) else self._given


@lru_cache(maxsize=1)
def _read_once(path: Path, digest: str) -> Calibration:
    calibration = Calibration.read(path)
    if calibration_digest(calibration) != digest:
        raise InputError(f"{path.name} no longer holds the calibration that this batch began with.")
    return calibration
