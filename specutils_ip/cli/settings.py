"""The options that stand for the fields of `Settings`."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from typing import Any

from ..settings import CHOICES, PRESETS, Settings
from . import values

_PIXELS = {"metavar": "PIXELS"}
_PAIR = {"type": values.numbers, "metavar": "FROM,TO"}
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "method": ("the forward model, the published method, or the conventional baseline", {}),
    "seams": ("where the solution may jump, as in 511.5,1023.5; or none", {"type": values.numbers} | _PIXELS),
    "saturation": ("the flux from which a pixel is saturated", {"type": float, "metavar": "FLUX"}),
    "support": ("how far the profile reaches to either side", {"type": float} | _PIXELS),
    "pedestal": ("joint: what to count the broad light around each line as", {}),
    "segment_length": ("stack, gaussian: the pixels that share one profile", {"type": int} | _PIXELS),
    "taper": ("stack, gaussian: the offsets, in pixels, over which weights fall to zero", _PAIR),
    "velocity_taper": ("the same in km/s", _PAIR),
    "background_window": ("stack, gaussian: the background's smoothing", {"type": int} | _PIXELS),
    "degree": ("stack, gaussian: the solution's highest degree", {"type": int, "metavar": "N"}),
    "iterations": ("stack: the rounds of stacking and fitting", {"type": int, "metavar": "N"}),
    "velocity": ("stack: whether to repeat them in velocity", {"action": BooleanOptionalAction}),
    "engine": ("stack: the form of the Gaussian process", {}),
    "profile_scale": ("stack: the unit of the published bounds on length scales", {"type": float} | _PIXELS),
}


def add_settings(parser: ArgumentParser) -> None:
    """Add ``--preset``, and an option for each setting."""
    group = parser.add_argument_group("settings", "What has no default here follows from the frame.")
    group.add_argument("--preset", choices=tuple(PRESETS), help="the published constants")
    defaults = {field.name: field.default for field in fields(Settings)}
    for name, (text, details) in _OPTIONS.items():
        choices: dict[str, Any] = {"choices": CHOICES[name]} if name in CHOICES else {}
        default = "" if defaults[name] is None else f" (default: {defaults[name]})"
        group.add_argument(f"--{name.replace('_', '-')}", help=text + default, **details, **choices)


def given_settings(args: Namespace) -> dict[str, Any]:
    """Return the preset and the settings that the user gave, or refuse them before any frame is read."""
    given = {name: getattr(args, name) for name in ("preset", *_OPTIONS) if getattr(args, name) is not None}
    Settings.from_preset(**given)
    return given
