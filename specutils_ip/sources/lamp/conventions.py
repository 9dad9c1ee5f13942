"""Working out the unit and the medium of a line list, from its words or from its numbers."""

import re

import astropy.units as u
import numpy as np

from ...air import vacuum_to_air
from ...core.arrays import Array

Convention = tuple[u.UnitBase | None, str | None]

_UNIT_WORDS = {
    r"[åÅ]|\baa\b|\bang(str\w*)?\b|ngstr|[(\[]a[)\]]|\b0\.1 ?nm\b": u.AA,
    r"(?<!0\.1 )(?<!0\.1)\bnm\b|nanomet": u.nm,
    r"\b[uµμ]m\b|micron|micromet": u.um,
}
#: Bright lines of thorium, argon, neon and mercury (NIST), and of OH (Rousselot et al. 2000), in vacuum Å.
#: They only serve to tell a list's unit, medium and element.
_LANDMARKS = {
    "Th": "3951.513 4037.188 4212.109 4379.407 4687.506 4842.195 5003.492 5160.041 5345.067 5540.8 "
    "5802.438 5976.72 6153.695 6236.58 6378.693 6676.54 6830.92 6945.526 7981.168 9401.667",
    "Ar": "4159.763 4201.858 4766.197 4881.226 6967.351 7069.166 7386.014 7637.208 8117.542 9125.471",
    "Ne": "5854.110 6144.763 6404.018 6508.326 6680.120 7034.352 7247.163",
    "Hg": "4047.708 4359.561 5462.268",
    "OH": "7915.88 9378.526 10834.283 12122.632 14344.434 15055.541 15833.263 16692.369 17653.211 20562.953",
}
_SAME_LINE = 2e-6
#: The log of the odds against chance, and the number of landmarks, from which they settle the matter.
_DECISIVE, _FEWEST = 12.0, 4


def stated_convention(words: str) -> Convention:
    """Return the unit and the medium that a label or a comment names, if it names just one of each."""
    words = re.sub(r"_|(?<=\d{3})(?=[^\W\d])", " ", words.lower())
    units = [unit for pattern, unit in _UNIT_WORDS.items() if re.search(pattern, words)]
    air, vacuum = (
        bool(re.search(pattern, words)) for pattern in (r"\b(wave|wl|lambda)?air\b", r"vac(uum|uo)?\b")
    )
    return units[0] if len(units) == 1 else None, None if air == vacuum else "air" if air else "vacuum"


def convention_from_wavenumbers(values: Array, wavenumber: Array) -> Convention:
    """Return the convention in which wavelengths agree with their wavenumbers, which are in 1/cm."""
    both = (values > 0) & (wavenumber > 0) & np.isfinite(values + wavenumber)
    if both.any():
        for convention, expected in _in_every_convention(1e8 / wavenumber[both]):
            if np.median(np.abs(values[both] / expected - 1)) < 5e-5:
                return convention
    return None, None


def convention_from_landmarks(values: Array) -> Convention:
    """Return the one convention in which the list holds well-known lines, if there is one."""
    scores = []
    for convention, expected in _in_every_convention(np.array(" ".join(_LANDMARKS.values()).split(), float)):
        odds = _log_odds(values, expected)
        scores.append((float(odds.sum()) * (odds.size >= _FEWEST), convention))
    (second, _), (best, convention) = sorted(scores, key=lambda pair: pair[0])[-2:]
    return convention if best > second + _DECISIVE else (None, None)


def element_from_landmarks(vacuum: Array) -> str:
    """Return the element of a list of one species, in vacuum Å, or an empty string if it does not show."""
    found = []
    for element, text in _LANDMARKS.items():
        expected = np.array(text.split(), float)
        odds = _log_odds(vacuum, expected)
        # A dense list of another element holds a few by chance, but not most of those in its range.
        within = np.sum((expected > vacuum.min()) & (expected < vacuum.max()))
        if odds.sum() > _DECISIVE and 2 * odds.size > within:
            found.append(element)
    return found[0] if len(found) == 1 else ""


def _log_odds(values: Array, expected: Array) -> Array:
    """Return, for each expected line that is among the values, the log of the odds against chance."""
    values = np.sort(values[values > 0])
    hits, around = (
        np.searchsorted(values, expected * (1 + reach)) - np.searchsorted(values, expected * (1 - reach))
        for reach in (_SAME_LINE, 300 * _SAME_LINE)
    )
    return np.log(300 / around[hits > 0])


def _in_every_convention(vacuum: Array) -> list[tuple[Convention, Array]]:
    # Lists give vacuum wavelengths below 2000 Å, where air is opaque.
    air = np.where(vacuum > 2000, vacuum_to_air(np.maximum(vacuum, 2000) * u.AA).value, vacuum)
    return [
        ((unit, medium), values * u.AA.to(unit))
        for unit in _UNIT_WORDS.values()
        for medium, values in (("vacuum", vacuum), ("air", air))
    ]
