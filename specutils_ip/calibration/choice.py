"""Which source a later exposure is taken to show."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ..frame import Frame
from ..sources.comb.source import Comb
from ..sources.etalon.source import Etalon
from ..sources.interface import Source
from ..sources.lamp.source import Lamp

if TYPE_CHECKING:
    from .result import Calibration

#: How an exposure's ``f0_origin`` begins if its header was trusted. The first release always trusted it.
_TRUSTED = "read from the header"


def source_for(calibration: "Calibration", frame: Frame, given: Source | None = None) -> Source | None:
    """Return the source that is given, or else the likeliest. None is a comb of unknown frequencies.

    A lamp without a list, or an etalon without a cavity, stands for the calibration's own if it has one.
    """
    if not isinstance(given, Comb | Lamp | Etalon | None):
        raise InputError(f"The source must be a Comb, a Lamp or an Etalon, not {given!r}.")
    source = given or _stated(calibration, frame)
    if isinstance(source, Lamp):
        own = next((each for each in calibration.sources if isinstance(each, Lamp)), None)
        if own is not None and source.lines is None:
            return own if source.width is None else Lamp(own.lines, width=source.width)
    if isinstance(source, Etalon) and source.cavity is None and (etalon := calibration.etalon):
        same_gap = source.gap is None or (etalon.gap is not None and source.gap == etalon.gap)
        if same_gap and source.finesse in (None, etalon.finesse):
            return etalon
    return source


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
    exposures: list[dict[str, Any]] = calibration.meta.get("exposures", [])
    checksum = frame.checksum
    for exposure, source in zip(exposures, calibration.sources, strict=False):
        if exposure.get("flux_sha256") == checksum:
            return source
    if said in (Lamp.kind, Etalon.kind):
        return Lamp() if said == Lamp.kind else Etalon()
    if frame.comb is not None and _f0_origin(calibration).startswith(_TRUSTED):
        return frame.comb
    if calibration.comb is not None or said == Comb.kind:
        return calibration.comb or frame.comb
    return frame.comb or next(iter(calibration.sources), None)


def _f0_origin(calibration: "Calibration") -> str:
    origins = (each["f0_origin"] for each in calibration.meta.get("exposures", []) if "f0_origin" in each)
    return next(origins, _TRUSTED)
