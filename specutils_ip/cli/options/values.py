"""From the text of an option to its value."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astropy.units import Quantity

_FREQUENCY_UNITS = {name.lower(): name for name in ("Hz", "kHz", "MHz", "GHz", "THz")}
_MOST_ORDERS = 10_000
_UNIT = r"(?i:[kmgt]?hz)|[ck]?m/s|[cmunµ]m"


def with_units_joined(words: Sequence[str]) -> list[str]:
    """Join ``9.52 GHz`` into one word, and ``--velocity -5km/s`` too, which argparse would refuse."""
    joined: list[str] = []
    for word in words:
        if (
            joined
            and re.fullmatch(rf"(?:{_UNIT})(?:,.*)?", word)
            and re.search(r"(?:^|[=,])[-+\d.eE]*\d\.?$", joined[-1])
        ):
            word = joined.pop() + word
        if joined and re.match(rf"-[\d.eE+-]+ ?(?:{_UNIT})", word) and re.fullmatch(r"--[\w-]+", joined[-1]):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def several(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return a parser of such values with commas between them."""
    return lambda text: [parse(part) for part in text.split(",")]


def frequency(text: str) -> "Quantity":
    """Parse ``9.52GHz``, in any letter case: nobody's comb is in millihertz."""
    spelled = re.sub(r"(?i)[kmgt]?hz\s*$", lambda unit: _FREQUENCY_UNITS[unit[0].strip().lower()], text)
    return _quantity(spelled, "GHz", "a frequency with its unit, such as 18GHz")


def velocity(text: str) -> "Quantity":
    """Parse ``-110km/s``."""
    return _quantity(text, "m/s", "a velocity with its unit, such as 0.5m/s")


def widths(text: str) -> "Quantity | dict[str, Quantity]":
    """Parse ``490m/s``, or ``Th=490m/s,Ar=1.1km/s``."""
    if "=" not in text:
        return velocity(text)
    return {
        name.strip(): velocity(value) for name, _, value in (part.partition("=") for part in text.split(","))
    }


def length(text: str) -> "Quantity":
    """Parse ``7.3mm``."""
    return _quantity(text, "mm", "a length with its unit, such as 7.3mm")


def wavelength(text: str) -> float:
    """Parse ``585.4nm``, or a number of ångströms."""
    try:
        return float(text)
    except ValueError:
        return float(_quantity(text, "Angstrom", "a wavelength such as 5854.1 or 585.41nm").value)


def known_line(text: str) -> tuple[int | None, float, float]:
    """Parse ``110:512.3:5562.9``. An order that is left out is None."""
    if not (match := re.fullmatch(r"\s*(?:(-?\d+):)?(\d+\.?\d*):([^:]+)", text)):
        raise ArgumentTypeError(f"{text!r} is not ORDER:PIXEL:WAVELENGTH, such as 110:512.3:5562.9")
    return int(match[1]) if match[1] else None, float(match[2]), wavelength(match[3])


def orders(text: str) -> list[int]:
    """Parse ``90,100-110``. A range includes both its ends, and may fall."""
    found: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not match or abs(int(match[1]) - int(match[2] or match[1])) > _MOST_ORDERS:
            raise ArgumentTypeError(f"{text!r} is not a list of orders such as 90,100-110")
        first, last = int(match[1]), int(match[2] or match[1])
        step = 1 if last >= first else -1
        found += range(first, last + step, step)
    return list(dict.fromkeys(found))


def numbers(text: str) -> tuple[float, ...]:
    """Parse ``511.5,1023.5``, or ``none``."""
    try:
        return () if text.strip().lower() == "none" else tuple(float(part) for part in text.split(","))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers such as 2.5,5") from None


def steps(text: str) -> dict[float, float]:
    """Parse ``511.5:0.03,1023.5:-0.02``, or ``none``."""
    pairs = [] if text.strip().lower() == "none" else [part.split(":") for part in text.split(",")]
    try:
        return {float(pixel): float(step) for pixel, step in pairs}
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of pixel:step pairs such as 511.5:0.03") from None


def count(text: str, least: int = 1) -> int:
    """Parse a whole number, one or more unless ``least`` is zero."""
    if not text.strip().isdecimal() or int(text) < least:
        raise ArgumentTypeError(f"{text!r} is not a whole number, {'one' if least else 'zero'} or more")
    return int(text)


def seed(text: str) -> int:
    """Parse a whole number, zero or more."""
    return count(text, 0)


def positive(text: str) -> float:
    """Parse a finite number above zero."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a positive number")


def extension(text: str) -> str | int:
    """Parse a FITS extension's name or number."""
    return int(text) if text.isdecimal() else text


def columns(text: str) -> str | dict[str, str]:
    """Parse ``order,wavelength,-,flux``, or ``flux=F_CAL,wavelength=LAM``."""
    if "=" not in text:
        return text
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(role.strip() and name.strip() for role, _, name in pairs):
        raise ArgumentTypeError(f"{text!r} is not a list such as flux=F_CAL,wavelength=LAM")
    return {role.strip(): name.strip() for role, _, name in pairs}


def pixels(text: str) -> tuple[int, int]:
    """Parse ``380:1700``."""
    if not (match := re.fullmatch(r"(\d+):(\d+)", text.strip())):
        raise ArgumentTypeError(f"{text!r} is not a range of pixels such as 380:1700")
    return int(match[1]), int(match[2])


def template(text: str) -> tuple[str, dict[str, Any]]:
    """Parse ``star.fits,medium=air,resolution=115000`` into a path and the options of `Absorption.read`."""
    path, *parts = [text] if os.path.exists(text) else re.split(r",\s*(?=\w+=)", text)
    parsers: dict[str, Any] = dict.fromkeys(("medium", "unit", "name", "decimal", "encoding", "format"), str)
    parsers |= {"resolution": positive, "extension": extension, "columns": columns}
    given = dict(part.split("=", 1) for part in parts)
    if unknown := sorted(given.keys() - parsers.keys()):
        raise ArgumentTypeError(f"a template has no option {unknown[0]!r}: choose from {', '.join(parsers)}")
    return path, {key: parsers[key](value) for key, value in given.items()}


def _quantity(text: str, unit: str, wanted: str) -> "Quantity":
    from astropy.units import Quantity

    try:
        value = Quantity(text).to(unit)
        if value.isscalar and math.isfinite(value.value):
            return value
    except (TypeError, ValueError):
        pass
    raise ArgumentTypeError(f"{text!r} is not {wanted}")
