"""The options that stand for the fields of `Settings`."""

from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from . import values


class _Joined(Action):
    """Gathers values into one list, whether commas, spaces or a repeated option divide them."""

    def __call__(self, parser: ArgumentParser, args: Namespace, words: Any, flag: str | None = None) -> None:
        setattr(
            args, self.dest, [*(getattr(args, self.dest) or []), *(one for word in words for one in word)]
        )


# These repeat what `Settings` knows, which cannot be imported without numpy. A test keeps the two alike.
PRESETS = ("harps",)
DEFAULTS = {
    "method": "joint",
    "pedestal": "background",
    "degree": 7,
    "iterations": 10,
    "velocity": True,
    "engine": "reduced",
}
_PIXELS = {"metavar": "PIXELS"}
_PAIR = {"type": values.numbers, "metavar": "FROM,TO"}
_SEVERAL = {"nargs": "+", "action": _Joined}
OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "method": (
        "the forward model, the published method, or the conventional baseline",
        {"choices": ("joint", "stack", "gaussian")},
    ),
    "seams": ("where the solution may jump, as in 511.5,1023.5; or none", {"type": values.numbers} | _PIXELS),
    "saturation": ("the flux from which a pixel is saturated", {"type": float, "metavar": "FLUX"}),
    "support": ("how far the profile reaches to either side", {"type": float} | _PIXELS),
    "pedestal": (
        "joint: what to count the broad light around each line as",
        {"choices": ("background", "profile")},
    ),
    "segment_length": ("stack, gaussian: the pixels that share one profile", {"type": int} | _PIXELS),
    "taper": ("stack, gaussian: the offsets, in pixels, over which weights fall to zero", _PAIR),
    "velocity_taper": ("the same in km/s", _PAIR),
    "background_window": ("stack, gaussian: the background's smoothing", {"type": int} | _PIXELS),
    "degree": ("stack, gaussian: the solution's highest degree", {"type": int, "metavar": "N"}),
    "iterations": ("stack: the rounds of stacking and fitting", {"type": int, "metavar": "N"}),
    "velocity": ("stack: whether to repeat them in velocity", {"action": BooleanOptionalAction}),
    "engine": ("stack: the form of the Gaussian process", {"choices": ("reduced", "exact")}),
    "profile_scale": ("stack: the unit of the published bounds on length scales", {"type": float} | _PIXELS),
    "centre": (
        "the profile's zero point (default: anderson-king with a comb, and otherwise half-maximum)",
        {"choices": ("anderson-king", "half-maximum")},
    ),
    "wavelength_range": (
        "lamp: the rough range of a frame without wavelengths, as in 4000,8000 (Angstrom) or 400nm,800nm",
        {"type": values.several(values.wavelength), "metavar": "FROM,TO"} | _SEVERAL,
    ),
    "known_lines": (
        "lamp: lines that the solution must have, in vacuum; a frame of one row needs no order",
        {"type": values.several(values.known_line), "metavar": "ORDER:PIXEL:WAVELENGTH"} | _SEVERAL,
    ),
    "exclude": (
        "lamp: listed lines that are not to be used, in vacuum",
        {"type": values.several(values.wavelength), "metavar": "WAVELENGTH"} | _SEVERAL,
    ),
}


def add_settings(parser: ArgumentParser) -> None:
    """Add ``--preset``, and an option for each setting."""
    group = parser.add_argument_group("settings", "What has no default here follows from the frame.")
    group.add_argument("--preset", choices=PRESETS, help="the published constants")
    for name, (text, details) in OPTIONS.items():
        default = f" (default: {DEFAULTS[name]})" if name in DEFAULTS else ""
        group.add_argument(f"--{name.replace('_', '-')}", help=text + default, **details)
