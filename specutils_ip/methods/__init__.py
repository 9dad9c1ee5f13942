"""The calibration methods, all behind one signature."""

from dataclasses import dataclass
from importlib import import_module
from typing import cast

from .interface import Method


@dataclass(frozen=True)
class Traits:
    """What the rest of the package may know about a method.

    Attributes
    ----------
    module : str
        Where it lives.
    empirical : bool
        Whether its profiles are measured, and not assumed to be Gaussian.
    stacked : bool
        Whether each profile comes from the stacked lines of one segment.
    forward : bool
        Whether it models every pixel, with the light of neighbouring lines.
    """

    module: str
    empirical: bool = False
    stacked: bool = False
    forward: bool = False


TRAITS = {
    "joint": Traits("joint", empirical=True, forward=True),
    "stack": Traits("published.stack", empirical=True, stacked=True),
    "gaussian": Traits("published.gaussian"),
}


def method_named(name: str) -> Method:
    """Return a method's module. Someone who only opens a calibration never loads one."""
    return cast(Method, import_module(f".{TRAITS[name].module}", __name__))
