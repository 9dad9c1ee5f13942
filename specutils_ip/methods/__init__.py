"""The calibration methods, all behind one signature."""

from importlib import import_module
from typing import cast

from .interface import Method


def method_named(name: str) -> Method:
    """Return a method's module. Someone who only opens a calibration never loads one."""
    return cast(Method, import_module(f".{name}", __name__))
