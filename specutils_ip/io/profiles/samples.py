"""The samples of one profile as a file gives them."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...profiles.profile import Profile


@dataclass(frozen=True)
class Samples:
    """A profile before its offsets have a centre and a unit."""

    offset: Array
    value: Array
    error: Array | None = None
    #: The unit of the offsets as the file spells it.
    unit: str = ""
    #: Whether the file says that the offsets are not pixels, even if it names no unit.
    needs_unit: bool = False


def mix(left: Samples, right: Samples, share: float) -> Samples:
    """Interpolate linearly between two profiles, of which ``share`` is the right one's part."""
    if share in (0, 1):
        return right if share else left
    value, error = right.value, None
    if not np.array_equal(left.offset, right.offset):
        ranked = np.argsort(right.offset)
        value = Profile(right.offset[ranked], right.value[ranked])(left.offset)
    elif left.error is not None and right.error is not None:
        error = (1 - share) * left.error + share * right.error
    return Samples(left.offset, (1 - share) * left.value + share * value, error, left.unit, left.needs_unit)


def bracket(nodes: Array, place: float) -> tuple[int, int, float]:
    """Return the indices of the nodes on either side of a place, and the share of the second."""
    ranked = np.argsort(nodes)
    position = float(np.interp(place, nodes[ranked], np.arange(nodes.size)))
    left = int(position)
    return int(ranked[left]), int(ranked[min(left + 1, nodes.size - 1)]), position - left


def refuse_unused(name: str, **choices: object) -> None:
    """Refuse a choice that this kind of table does not offer, which the user would take as made."""
    for option, choice in choices.items():
        if choice is not None:
            raise InputError(f"{name} has nothing to choose by {option}.")


def listing(choices: object) -> str:
    """List some choices, with the middle of a long list left out."""
    words = [
        f"{choice:g}" if isinstance(choice, float) else str(choice) for choice in np.ravel(np.array(choices))
    ]
    return ", ".join(words if len(words) <= 10 else [*words[:4], "...", *words[-2:]])
