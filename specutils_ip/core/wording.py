"""Numbers, lists and other people's text, made fit for a sentence."""

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np

#: Of text for a terminal.
TEXT_WIDTH = 100


def number(value: float, digits: int = 3) -> str:
    """Return a number to so many significant digits, with no exponent unless it is tiny."""
    if not np.isfinite(value):
        return "n/a"
    rounded = float(f"{value:.{digits}g}")
    if 0 < abs(rounded) < 1e-4:
        return f"{rounded:.{digits - 1}e}"
    decimals = digits - 1 - int(np.floor(np.log10(abs(rounded)))) if rounded else 0
    return f"{rounded:,.{max(decimals, 0)}f}"


def unit_name(unit: u.UnitBase | str | None) -> str:
    """Return a unit's short name, which is empty for none."""
    return str(unit or "").replace(" / ", "/").replace("pix", "px").replace("Angstrom", "Å")


def amount(value: u.Quantity, digits: int = 3) -> str:
    """Return a quantity with its unit."""
    return f"{number(value.value, digits)} {unit_name(value.unit)}".rstrip()


def percent(share: float, digits: int = 2) -> str:
    """Return a share in per cent, to so many significant digits."""
    return f"{number(100 * share, digits)}%"


def odds(logarithm: float) -> str:
    """Return ``"300 to 1"``, ``"1 to 20"`` or ``"10^12 to 1"``, from the natural logarithm."""
    decades = abs(logarithm) / np.log(10)
    size = number(10**decades, 1) if decades < 4 else f"10^{int(decades)}"
    return f"{size} to 1" if logarithm >= 0 else f"1 to {size}"


def counted(count: int, noun: str) -> str:
    """Return ``"1 order"`` or ``"2 orders"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], last: str = "and") -> str:
    """Return ``"a, b and c"``."""
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def order_list(orders: Iterable[int]) -> str:
    """Return ``"order 3"`` or ``"orders 3, 4, 7 to 12"``."""
    labels = np.unique(list(orders))
    runs = np.split(labels, np.flatnonzero(np.diff(labels) > 1) + 1)
    parts = [f"{run[0]} to {run[-1]}" if run.size > 2 else ", ".join(map(str, run)) for run in runs]
    return f"order{'' if labels.size == 1 else 's'} {', '.join(parts)}"


def printable(text: object) -> str:
    """Return text with its control characters spelled out, so that a header cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))
