"""What every source tells the rest of the package about itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, cast

from ..core.errors import InputError
from ..core.wording import listed

if TYPE_CHECKING:
    from astropy.table import QTable

    from ..core.arrays import Array
    from ..core.runner import Runner
    from ..frame import Frame
    from ..settings import Settings
    from .records import LineFit
    from .rows import Detection

#: Each names a folder, whose ``source`` module has the class. A calibration is judged by the first it has.
KINDS = ("comb", "etalon", "lamp", "absorption")
#: In pixels. A source that has itself changed looks just like a drift, and mostly a larger one than this.
LARGE_DRIFT = 0.25


class Source:
    """What shines into the spectrograph. Each kind overrides the answers in which it differs."""

    #: Its entry in `KINDS`.
    kind: ClassVar[str]
    #: Whether it has emission lines. Otherwise its *lines* are chunks of a fitted spectrum.
    has_lines: ClassVar[bool] = True
    #: Whether its lines are evenly spaced, so that they fill each order and lean on their neighbours.
    periodic: ClassVar[bool] = False
    #: Whether its lines have no width and exact wavelengths.
    exact: ClassVar[bool] = False
    #: Whether photon noise limits its lines' positions, and not blends or a list's errors.
    photon_limited: ClassVar[bool] = False
    #: Whether it is dark between its lines, so that they show the profile's wings.
    shows_wings: ClassVar[bool] = False
    #: Whether its lines give a solution without approximate wavelengths, which other sources then start from.
    solves: ClassVar[bool] = False
    #: The fraction by which two calibrations may differ in the wavelength that they give one line.
    wavelength_tolerance: ClassVar[float] = 1e-13

    @property
    def has_wavelengths(self) -> bool:
        """Whether it can give a wavelength solution, and not only profiles."""
        return True

    def stored(self) -> dict[str, Any]:
        """Return all that defines it: numbers, text, arrays, quantities, tables, and dicts of those."""
        return {}

    @classmethod
    def restored(cls, values: Mapping[str, Any]) -> Source | None:
        """Undo `stored`. What was None is absent, so no values give a source of which nothing is known."""
        return cls(**values)

    def check_beside(self, other: Any) -> None:
        """Refuse to share one calibration with this other source of its kind."""

    def resolved(self, own: Any) -> Source:
        """Return what it stands for in a later exposure, given a calibration's own source of its kind."""
        return self

    def shares_fringes(self, own: Any) -> bool:
        """Return whether its background has the fringes of a calibration's own source of its kind, if any."""
        return False

    def provenance(self, exposure: FittedExposure) -> dict[str, Any]:
        """Return the plain values that a calibration's ``meta`` records of it for one exposure."""
        return {}

    def concerns(self, exposure: FittedExposure) -> Iterable[str]:
        """Say what looks wrong with its lines in one exposure of a calibration."""
        return ()

    def drift_concerns(self, velocity: float, error: float, pixels: float, restated: float) -> Iterable[str]:
        """Say if a drift, in m/s and in pixels, may be a change of the source in disguise.

        ``restated`` is the drift if no line had moved, and only the stated wavelengths had changed.
        """
        return ()

    def summary(self, lines: QTable, record: Mapping[str, Any]) -> str:
        """Describe it for a verdict, from its used lines and the `provenance` of its first exposure."""
        return ""

    def advice(self, limits: Sequence[str], can_combine: bool) -> str:
        """Say whether another source would improve the profiles that it gave, which have these limits."""
        return ""


@dataclass(frozen=True, eq=False)
class Survey:
    """A source's lines in each order of one frame.

    ``velocity`` is the median by which the approximate solution is redder than the lines, in m/s.
    ``notes`` say what deserves a look. A source that finds its own solution gives the ``wavelengths`` at
    every pixel of the orders that it solved, and the ``odds`` by which it is sure of them. ``measured``
    holds what the fits found of the source itself, as plain values.
    """

    detections: dict[int, Detection]
    velocity: float = 0.0
    notes: tuple[str, ...] = ()
    wavelengths: dict[int, Array] = field(default_factory=dict)
    odds: dict[str, float] = field(default_factory=dict)
    measured: dict[str, Any] = field(default_factory=dict)


class Calibrated(dict[int, "Array"]):
    """Each order's wavelengths, from a calibration. Unlike a hint, they are right but for a drift.

    ``record`` is the `Source.provenance` of the calibration's first exposure of the same kind, if any.
    """

    def __init__(self, wavelengths: Mapping[int, Array], record: Mapping[str, Any]) -> None:
        super().__init__(wavelengths)
        self.record = record


class Unsolved(InputError):
    """A source that finds its own solution found none that is sure."""


@dataclass(frozen=True, eq=False)
class FittedExposure:
    """One exposure of a finished calibration, with its rows of the table of lines.

    ``first`` is the calibration's first frame, whose approximate wavelengths were used.
    """

    frame: Frame
    first: Frame
    survey: Survey
    fits: Mapping[int, LineFit]
    lines: QTable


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
        settings: Settings | None = None,
    ) -> Survey:
        """Say which lines they are, from approximate vacuum wavelengths in ångströms at every pixel."""


def source_class(kind: str) -> type[Source]:
    """Return the class of one of the `KINDS`."""
    return getattr(import_module(f".{kind}.source", __package__), kind.capitalize())


def class_names() -> str:
    """Return the sources' classes as alternatives, for a message."""
    return listed([kind.capitalize() for kind in KINDS], "or")


def or_unknown_comb(source: Source | None) -> Source:
    """Return the source, or for None, which is a comb whose frequencies are not known, its stand-in."""
    from .comb.source import AnyComb

    return AnyComb() if source is None else source


def finder_of(source: Source | None) -> Finder:
    """Return the module that finds a source's lines."""
    return cast(Finder, import_module(f".{or_unknown_comb(source).kind}.survey", __package__))
