"""The formats that `read_frame` knows."""

from collections.abc import Callable
from dataclasses import dataclass

from ...core.errors import InputError
from ..source import Source
from .options import Fields, Options


@dataclass(frozen=True)
class Format:
    """One kind of file."""

    name: str
    identify: Callable[[Source], bool]
    read: Callable[[Source, Options], Fields]
    #: Whether it is a container that any instrument may use, and so is tried last.
    generic: bool = False
    #: Whether a file is read as plain FITS when the user names its extension or its columns.
    also_plain: bool = False


_FORMATS: dict[str, Format] = {}
_FOLLOWERS: list[tuple[Callable[[Format], None], Callable[[Format], None]]] = []


def register_format(
    name: str,
    identify: Callable[[Source], bool],
    read: Callable[[Source, Options], Fields],
    *,
    generic: bool = False,
    also_plain: bool = False,
) -> None:
    """Teach `~specutils_ip.Frame.read` a format. Later formats are tried before earlier ones.

    The format is also registered with ``SpectrumList.read``, as ``"ip-<name>"``.

    Parameters
    ----------
    name : str
        What ``format=`` calls it.
    identify : callable
        Takes a `Source` and returns whether the file is of this format.
    read : callable
        Takes a `Source` and the `Options`, and returns a dict of `~specutils_ip.Frame` arguments.
        ``blaze`` and the other arrays may be paths.
    generic : bool
        Whether to try it only after every instrument's format.
    also_plain : bool
        Whether to pass it over when the user gives ``extension`` or ``columns``.
    """
    if name.lower() in _FORMATS:
        raise InputError(f"There is already a format named {name!r}: unregister it, or choose another name.")
    _FORMATS[name.lower()] = Format(name.lower(), identify, read, generic, also_plain)
    for add, _ in _FOLLOWERS:
        add(_FORMATS[name.lower()])


def unregister_format(name: str) -> None:
    """Forget a format."""
    forgotten = _FORMATS.pop(named_format(name).name)
    for _, remove in _FOLLOWERS:
        remove(forgotten)


def follow_formats(add: Callable[[Format], None], remove: Callable[[Format], None]) -> None:
    """Keep another registry in step with this one, beginning with the formats that are known now."""
    _FOLLOWERS.append((add, remove))
    for known in _FORMATS.values():
        add(known)


def frame_formats() -> list[str]:
    """Return the names of the formats that frames can be read from."""
    return sorted(_FORMATS)


def named_format(name: str) -> Format:
    """Return the format that has this name, in any letter case."""
    if str(name).lower() not in _FORMATS:
        raise InputError(f"There is no format {name!r}: choose from {', '.join(frame_formats())}.")
    return _FORMATS[name.lower()]


def detect_format(source: Source, by_hand: bool = False) -> Format:
    """Return the format of a file. ``by_hand`` says that the user has named its extension or columns."""
    for candidate in sorted(reversed(_FORMATS.values()), key=lambda known: known.generic):
        if not (by_hand and candidate.also_plain) and candidate.identify(source):
            return candidate
    raise InputError(
        f"{source.name} is an {source.kind.upper()} file, which holds no frame in a known format."
    )
