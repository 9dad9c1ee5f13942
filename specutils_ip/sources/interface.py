"""The signature that the sources share."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Protocol, cast

from ..core.arrays import Array
from ..core.runner import Runner
from ..frame import Frame
from .rows import Detection


class Source(Protocol):
    """What shines into the spectrograph. ``kind`` names it and its folder."""

    kind: ClassVar[str]


@dataclass(frozen=True, eq=False)
class Survey:
    """A source's lines in each order of one frame.

    ``velocity`` is the median by which the approximate solution is redder than the lines, in m/s.
    ``notes`` say what deserves a look.
    """

    detections: dict[int, Detection]
    velocity: float = 0.0
    notes: tuple[str, ...] = ()


class Finder(Protocol):
    """What a source's ``survey`` module provides. Orders that fail go to the runner's ``skipped``."""

    def detect(
        self, frame: Frame, rows: Mapping[int, int], source: Any, saturation: float | None, runner: Runner
    ) -> dict[int, Detection]:
        """Find the lines in the given row of each order, or refuse a frame that shows none."""

    def identify(
        self,
        detections: Mapping[int, Detection],
        approximate: Mapping[int, Array],
        source: Any,
        runner: Runner,
    ) -> Survey:
        """Say which lines they are, from approximate vacuum wavelengths in ångströms at every pixel."""


def finder_of(source: Source | None) -> Finder:
    """Return the module that finds a source's lines. None is a comb whose frequencies are not known."""
    return cast(Finder, import_module(f".{'comb' if source is None else source.kind}.survey", __package__))
