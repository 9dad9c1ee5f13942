"""From the bytes of a text file to its lines."""

import codecs
import re

from ...core.errors import InputError
from ..limits import MAX_VALUES, check_bytes
from ..source import Source

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\x1a": "",
    # East Asian keyboards type full-width forms of the ASCII characters.
    "\N{IDEOGRAPHIC SPACE}": " ",
} | {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}


def read_lines(source: Source, encoding: str | None = None) -> list[str]:
    """Return the lines, whatever the encoding and the line ends."""
    if source.kind != "text":
        raise InputError(f"{source.name} is a {source.kind.upper()} file, not a text table.")
    check_bytes(source.size, source.name, text=True)
    source.stream.seek(0)
    text = _decode(source.stream.read(), encoding, source.name)
    if re.search("[\0-\x08]", text):
        raise InputError(f"{source.name} is not a FITS, npy or npz file, nor a text table.")
    text = text.translate({ord(fancy): plain for fancy, plain in _TYPOGRAPHY.items()})
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_VALUES:
        raise InputError(f"{source.name} has more lines than the size limit of {MAX_VALUES:,}.")
    return text.split("\n")


def _decode(raw: bytes, encoding: str | None, name: str) -> str:
    encoding = encoding or next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows in the zero byte that goes with each digit.
        start = raw[:4096]
        for codec, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > 0.8 * len(high_bytes):
                encoding = codec
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no text encoding named {encoding!r}.") from error
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"{name} is truncated, or is not text in the encoding {encoding}.") from error
    # Code pages agree on numbers. A label decoded wrongly is unknown, and an unknown unit is refused.
    return raw.decode("cp1252", errors="replace")
