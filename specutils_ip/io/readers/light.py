"""What a header's name for a light source means."""

import re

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
