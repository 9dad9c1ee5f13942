"""Detecting and numbering the comb lines of a whole frame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...core.arrays import Array
from ...core.runner import Runner
from ...frame import Frame
from ...settings import Settings
from ..interface import Survey
from ..periodic import detect_periodic
from ..records import COMB
from ..rows import Detection, search_rows
from .frequencies import frequency_of
from .grating import misnumbered, modes_at_places, places, unlike_overlaps
from .modes import number_modes
from .source import Comb


def detect(
    frame: Frame, rows: Mapping[int, int], comb: Comb | None, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the comb in the given row of each order, or refuse a frame that shows none."""
    return search_rows(
        partial(detect_periodic, source_model=COMB), COMB.kind, frame, rows, saturation, runner
    )


def identify(
    detections: Mapping[int, Detection],
    approximate: Mapping[int, Array],
    comb: Comb,
    runner: Runner,
    settings: Settings | None = None,
) -> Survey:
    """Give the detected lines their modes and wavelengths, and check each order against the others."""
    orders = {label: found.order for label, found in detections.items()}
    orders, velocity = number_modes(orders, approximate, comb, runner.skipped)
    numbered = {label: replace(detections[label], order=order) for label, order in orders.items()}

    wrong = misnumbered(
        {k: modes_at_places(found.order) for k, found in numbered.items()},
        {k: frequency_of(approximate[k][places(approximate[k].size).astype(int)]) for k in numbered},
        {k: found.order.group for k, found in numbered.items()},
    )
    notes = []
    # Where many orders disagree with the rest, it may be the rest that are wrong.
    certain = all(wrong.values()) and len(wrong) <= min(max(3, len(numbered) // 5), (len(numbered) - 1) // 2)
    if certain:
        for label, by in wrong.items():
            del numbered[label]
            runner.skipped[label] = (
                f"by the grating equation, the approximate solution is {_modes(abs(by))} off in this order"
            )
    if wrong:
        notes.append(_grating_note(wrong, skipped=certain))
    notes += [
        f"Where orders {one} and {other} overlap, the modes' brightnesses match only if one is moved by "
        f"{_modes(by)}: the approximate solution, and so the result, is probably that far off in one of them."
        for one, other, by in unlike_overlaps({k: numbered[k] for k in numbered if k not in wrong})
    ]
    return Survey(numbered, velocity, tuple(notes))


def unchosen_concerns(frame: Frame, detections: Mapping[int, Detection], comb: Comb) -> list[str]:
    """Check numbered orders against the approximate wavelengths of the frame's other rows."""
    if frame.vacuum_wavelength is None or len(detections) == frame.shape[0]:
        return []
    labels = frame.orders.tolist()
    rough = frequency_of(frame.vacuum_wavelength.value[:, places(frame.shape[1]).astype(int)])
    modes = dict(zip(labels, (rough - comb.f0.value) / comb.fr.value, strict=True))
    wrong = misnumbered(
        modes | {k: modes_at_places(found.order) for k, found in detections.items()},
        dict(zip(labels, rough, strict=True)),
        dict(zip(labels, frame.slices.tolist(), strict=True)),
    )
    own = {k: by for k, by in wrong.items() if k in detections and by}
    return [_grating_note(own, skipped=False)] if own else []


def _grating_note(wrong: Mapping[int, int], skipped: bool) -> str:
    """Say which orders break the grating equation, and what became of them."""
    orders = f"order{'s' * (len(wrong) > 1)} {', '.join(map(str, sorted(wrong)))}"
    start = "By the grating equation, the approximate solution"
    if not all(wrong.values()):
        return f"{start} is whole modes off in one of {orders}, and so is the result."
    found = f"{start} of {orders} is {_modes(max(map(abs, wrong.values())))} from that of the other orders"
    if skipped:
        return f"{found}, so {'they were' if len(wrong) > 1 else 'it was'} skipped."
    return f"{found}. The wavelengths of one group or the other are that far wrong."


def _modes(count: int) -> str:
    return "a whole mode" if count == 1 else f"{count} whole modes"
