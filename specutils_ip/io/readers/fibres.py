"""One vocabulary for the fibres of every instrument."""

from collections.abc import Mapping

from ...core.errors import InputError
from .light import is_comb

_WORDS = {"a": "sci", "science": "sci", "b": "cal", "calibration": "cal"}
_LETTERS = {"sci": "A", "cal": "B", "sky": "B"}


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
