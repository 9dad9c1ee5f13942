"""How the command ends."""

from enum import IntEnum


class Status(IntEnum):
    """The command's exit status."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    SOME_FILES_FAILED = 3
    NO_SOLUTION = 4
    INTERRUPTED = 130
