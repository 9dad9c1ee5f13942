"""One vocabulary for the fibres of every instrument, and for the light that headers say was in them."""

import re
from collections.abc import Mapping

from ...core.errors import InputError

_WORDS = {"a": "sci", "science": "sci", "b": "cal", "calibration": "cal"}
_LETTERS = {"sci": "A", "cal": "B", "sky": "B"}
_COMB = re.compile(r"lfc(fiber)?|comb|astrocomb")
_UNLIT = {"shut", "off", "dark"}
_KINDS = {
    "comb": _COMB,
    "etalon": re.compile(r"fp|fpe|fpet|fpi|etalon(fiber)?|fabry|perot"),
    # "Lamp" is not among these, because ESO means a flat field by it.
    "lamp": re.compile(
        r"arcs?|comp|comparison|hc(one|two)?|thorium|uranium|(th|u)(gold|daily)|(th|u|ur|fe|cu|hg|he)(ar|ne)+"
    ),
}
_FILLER = re.compile(r"cal|calib|calibration|wave|lamp|fib(er|re)|sci|slave|master|spectrum|[abc]")


def fibre_word(fibre: str) -> str:
    """Return ``"sci"``, ``"cal"`` or ``"sky"`` for any of their synonyms, and other words in lower case."""
    word = str(fibre).strip().lower()
    return _WORDS.get(word, word)


def choose_fibre(asked: str | None, sources: Mapping[str, str], name: str) -> str:
    """Pick one of a file's fibres, given what lit each: by default the first with a comb, or the first."""
    if not sources:
        raise InputError(f"{name} holds the flux of no fibre.")
    if asked is None:
        return next((fibre for fibre, source in sources.items() if is_comb(source)), next(iter(sources)))
    if fibre_word(asked) not in sources:
        raise InputError(f"{name} has no fibre {asked!r}: choose from {', '.join(sources)}.")
    return fibre_word(asked)


def check_letter(asked: str | None, held: str | None, name: str) -> str | None:
    """Return the fibre, A or B, of a file that holds only one, refusing a request for the other."""
    if asked is None:
        return held
    letter = _LETTERS.get(fibre_word(asked))
    if letter is None:
        raise InputError(f"{name} has no fibre {asked!r}: choose from A (sci) and B (cal or sky).")
    if held not in (None, letter):
        raise InputError(f"{name} holds fibre {held}, not fibre {letter}, which has a file of its own.")
    return letter


def is_comb(light: str) -> bool:
    """Return whether a header's name for a light source means a shining comb."""
    words = _words(light)
    return any(map(_COMB.fullmatch, words)) and not words & _UNLIT


def source_kind(light: str) -> str | None:
    """Return ``"comb"``, ``"lamp"`` or ``"etalon"`` if a header's name means just one of them."""
    words = _words(light)
    kinds = [kind for kind, pattern in _KINDS.items() if any(map(pattern.fullmatch, words))]
    if kinds == ["comb"]:
        return "comb" if is_comb(light) else None
    # Any other word may be part of a star's name, as in "FP Cnc".
    if len(kinds) == 1 and all(_KINDS[kinds[0]].fullmatch(w) or _FILLER.fullmatch(w) for w in words):
        return kinds[0]
    return None


def _words(light: str) -> set[str]:
    # Some lamps' names come in two parts, as in "Th-Ar" and KPF's "Th_gold".
    joined = re.sub(r"\b(th|u|fe|cu|hg|he)[-_ /](?=(ar|ne|gold|daily)(?![a-z]))", r"\1", light.lower())
    return set(re.findall("[a-z]+", joined))
