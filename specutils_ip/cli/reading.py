"""From the options that say how to read a frame to the arguments of `Frame.read`."""

import os
from argparse import Namespace
from typing import Any

from ..core.errors import InputError
from .options.groups import FILES, READING


def reading_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments for `Frame.read` that the user gave, with paths that hold on any worker."""
    options = {
        key.removeprefix(READING): value for key, value in vars(args).items() if key.startswith(READING)
    }
    for name, _, _ in FILES.values():
        if options.get(name) is not None and "://" not in options[name]:
            options[name] = os.path.abspath(os.path.expanduser(options[name]))
            if not os.path.exists(options[name]):
                raise InputError(f"The {name} file {options[name]} does not exist.")
    return options


def companion_files(options: dict[str, Any]) -> list[str]:
    """Return the paths among those arguments."""
    return [options[name] for name, _, _ in FILES.values() if options.get(name)]
