"""The exposures of a calibration: each frame with its source, and what is found and fitted in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.runner import Runner
from ..frame import Frame
from ..methods import TRAITS
from ..settings import Settings
from ..sources.interface import Source, Survey, class_names, finder_of, or_unknown_comb
from ..sources.records import LineFit
from ..sources.rows import Detection, NoSource


@dataclass(eq=False)
class Exposure:
    """One frame and its source. An order that fails in it goes to its own runner's ``skipped``.

    Attributes
    ----------
    survey : Survey
        The lines that were found in each order. Once there are ``fits``, it lists the same lines as they do.
    fits : dict
        Each order's fitted lines.
    """

    frame: Frame
    source: Source | None
    runner: Runner
    survey: Survey = field(default_factory=lambda: Survey({}))
    fits: dict[int, LineFit] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """The name of the source's kind."""
        return or_unknown_comb(self.source).kind

    @property
    def detections(self) -> dict[int, Detection]:
        """The orders that have not failed."""
        return {k: found for k, found in self.survey.detections.items() if k not in self.runner.skipped}

    @property
    def solves(self) -> bool:
        """Whether the source finds its own wavelength solution."""
        return self.source is not None and self.source.solves and self.source.has_wavelengths

    def find_lines(self, rows: Mapping[int, int], saturation: float | None) -> None:
        """Detect the lines in the given row of each order."""
        self.survey = Survey(
            finder_of(self.source).detect(self.frame, rows, self.source, saturation, self.runner)
        )

    def identify(self, approximate: Mapping[int, Array], settings: Settings) -> None:
        """Say which lines they are, if the source has approximate wavelengths or needs none."""
        if self.survey.detections and self.source is not None and (approximate or self.solves):
            finder = finder_of(self.source)
            self.survey = finder.identify(
                self.survey.detections, approximate, self.source, self.runner, settings
            )

    def shows_source(self, rows: Mapping[int, int], saturation: float | None) -> bool:
        """Return whether the source is found in any of these rows."""
        try:
            runner = replace(self.runner, skipped={})
            return bool(
                rows and finder_of(self.source).detect(self.frame, rows, self.source, saturation, runner)
            )
        except NoSource:
            return False

    def take_fits(self, fits: Mapping[int, LineFit]) -> bool:
        """Keep the fitted lines. Return whether the fit found others than it was given, to be identified."""
        self.fits = dict(fits)
        revised = {order: fit.revised for order, fit in fits.items() if fit.revised is not None}
        if revised:
            self.survey = replace(self.survey, detections=revised)
        return bool(revised)


def checked_exposures(frame: Any, source: Any, runner: Runner) -> list[Exposure]:
    """Pair frames with sources, or refuse. The first exposure gets ``runner``, and the others their own."""
    frames = list(frame) if isinstance(frame, list | tuple) else [frame]
    if not frames or not all(isinstance(one, Frame) for one in frames):
        raise InputError("calibrate needs a Frame or a list of them: see Frame.read and Frame.from_spectra.")
    given = source_for_each(source, len(frames), "frames")
    sources = [exposure.comb if one is None else one for one, exposure in zip(given, frames, strict=True)]
    solved = frames[0].wavelength is not None or any(
        one and one.solves and one.has_wavelengths for one in sources
    )
    if solved and any(one is None for one in sources):
        raise InputError(
            "The comb's frequencies are not in the header: give f0 and fr, or have them estimated."
        )
    for one, other in combinations(filter(None, sources), 2):
        if one.kind == other.kind:
            one.check_beside(other)
    runners = [runner, *(replace(runner, skipped={}) for _ in frames[1:])]
    return [Exposure(*each) for each in zip(frames, sources, runners, strict=True)]


def source_for_each(source: Any, count: int, noun: str, *, functions: bool = False) -> list[Any]:
    """Return so many sources from one or from a list, or refuse. ``functions`` may stand for sources."""
    given = list(source) if isinstance(source, Sequence) else [source] * count
    if len(given) != count or not all(
        isinstance(one, Source | None) or (functions and callable(one) and not isinstance(one, type))
        for one in given
    ):
        raise InputError(f"The source must be one {class_names()}, or one for each of the {count} {noun}.")
    return given


def one_source(source: Any, comb: Any) -> Any:
    """Return whichever was given of an argument and its other name."""
    if source is not None and comb is not None:
        raise InputError("Give either source or comb: they are two names for one argument.")
    return comb if source is None else source


def check_method(source: Source | None, settings: Settings) -> None:
    """Refuse a source that the method was not made for."""
    if not (source is None or source.exact or TRAITS[settings.method].forward):
        raise InputError(
            f"The method {settings.method!r} is for a comb only: for a {source.kind}, use the default method."
        )
