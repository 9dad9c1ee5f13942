"""The checks of arguments that many public functions share."""

from typing import Any

import astropy.units as u
import numpy as np

from .errors import InputError


def check_choice(name: str, given: Any, choices: Any) -> None:
    """Refuse what is not among the choices."""
    if given not in choices:
        raise InputError(f"{name} must be one of {tuple(choices)}, not {given!r}.")


def check_count(name: str, given: Any, least: int = 1) -> None:
    """Refuse what is not a whole number of at least this size."""
    if not isinstance(given, int | np.integer) or given < least:
        smallest = ("zero", "one", "two", "three", "four")[least]
        raise InputError(f"{name} must be a whole number, {smallest} or more, not {given!r}.")


def check_type(given: Any, kind: type) -> None:
    """Refuse anything, such as a path, in place of an object that is read from a file."""
    if not isinstance(given, kind):
        wanted = kind.__name__
        raise InputError(f"Expected a {wanted}, not a {type(given).__name__}: see {wanted}.read.")


def is_one(given: Any, *units: Any) -> bool:
    """Whether this is one quantity that converts to any of the units."""
    return isinstance(given, u.Quantity) and given.isscalar and given.unit.is_equivalent(units)
