"""Which source a later exposure is taken to show."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..core.checks import check_type
from ..core.errors import InputError
from ..frame import Frame
from ..sources.comb.source import Comb
from ..sources.interface import KINDS, Source, class_names, or_unknown_comb, source_class

if TYPE_CHECKING:
    from .result import Calibration

#: How an exposure's ``f0_origin`` begins if its header was trusted. The first release always trusted it.
_TRUSTED = "read from the header"


def sources_by_kind(calibration: "Calibration") -> dict[str, Source]:
    """Return the first source of each kind that shone, in the order of the exposures."""
    found: dict[str, Source] = {}
    for each in calibration.sources or [None]:
        source = or_unknown_comb(each or calibration.comb)
        found.setdefault(source.kind, source)
    return found


def exposure_of(calibration: "Calibration", frame: Frame) -> int | None:
    """Return which of the calibration's exposures a frame is, or None if it is another."""
    check_type(frame, Frame)
    checksums = [exposure.get("flux_sha256") for exposure in calibration.meta.get("exposures", [])]
    return checksums.index(frame.checksum) if frame.checksum in checksums else None


def source_of(calibration: "Calibration", frame: Frame) -> Source | None:
    """Return the source that a frame was calibrated with, whatever it says itself, or else the likeliest."""
    number = exposure_of(calibration, frame)
    if number is not None and number < len(calibration.sources):
        return calibration.sources[number]
    return source_for(calibration, frame)


def source_for(calibration: "Calibration", frame: Frame, given: Source | None = None) -> Source | None:
    """Return the source that is given, or else the likeliest. None is a comb of unknown frequencies.

    A lamp without a list, or an etalon without a cavity, stands for the calibration's own if it has one.
    """
    if not isinstance(given, Source | None):
        raise InputError(f"The source must be a {class_names()}, not {given!r}.")
    source = given or _stated(calibration, frame)
    own = source and sources_by_kind(calibration).get(source.kind)
    return source.resolved(own) if source and own else source


def header_concerns(calibration: "Calibration", frame: Frame, given: Source | None) -> Iterator[str]:
    """Say if a header's comb is passed over, unless the user has already replaced that very comb."""
    if given is not None or frame.comb is None:
        return
    used = source_for(calibration, frame)
    if (
        isinstance(used, Comb)
        and used != frame.comb
        and not _f0_origin(calibration).endswith(str(frame.comb))
    ):
        yield (
            f"The header's comb ({frame.comb}) is not used, because the calibration's ({used}) did not come "
            "from a header. If the comb was retuned, give its frequencies."
        )


def _stated(calibration: "Calibration", frame: Frame) -> Source | None:
    said = frame.meta.get("source_kind")
    if frame.comb is not None and "comb_origin" not in frame.meta:
        return frame.comb
    if (number := exposure_of(calibration, frame)) is not None and number < len(calibration.sources):
        return calibration.sources[number]
    if said in KINDS and (unspecified := source_class(said).restored({})):
        return unspecified
    if frame.comb is not None and _f0_origin(calibration).startswith(_TRUSTED):
        return frame.comb
    if calibration.comb is not None or said == Comb.kind:
        return calibration.comb or frame.comb
    return frame.comb or next(iter(calibration.sources), None)


def _f0_origin(calibration: "Calibration") -> str:
    origins = (each["f0_origin"] for each in calibration.meta.get("exposures", []) if "f0_origin" in each)
    return next(origins, _TRUSTED)
