"""Writing a calibration file, and reading one back or saying why it cannot be read."""

import warnings
from functools import cache
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path

import asdf
from asdf.extension import ExtensionProxy

from ...calibration import Calibration
from ...core.errors import InputError
from ...core.private_api import use_only_extensions
from ..atomic import atomic_write

_TAG_STEM = "asdf://specutils-ip/tags/calibration-"


def write_calibration(calibration: Calibration, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the calibration, and beside it each order's WCS for readers that lack this package."""
    with atomic_write(path, overwrite) as temporary:
        wcs = {order: calibration.wcs(order) for order in calibration.solutions}
        asdf.AsdfFile({"calibration": calibration, "wcs": wcs}).write_to(temporary)


def read_calibration(path: str | PathLike[str]) -> Calibration:
    """Return the calibration in a file that `write_calibration` wrote."""
    name = Path(path).name
    # Opening the file here keeps asdf from taking the name for a URL.
    with Path(path).open("rb", buffering=0) as stream:
        if stream.read(5) != b"#ASDF":
            raise InputError(f"{name} is not an ASDF file, so it holds no calibration.")
        stream.seek(0)
        try:
            found = _load(stream)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
            raise InputError(f"{name} is damaged or truncated: {cause}.") from error
    if isinstance(found, Calibration):
        return found
    tag = asdf.tagged.get_tag(found) or ""
    if tag.startswith(_TAG_STEM):
        raise InputError(
            f"{name} is of a newer format, version {tag.removeprefix(_TAG_STEM)}: "
            "upgrade specutils_ip to read it."
        )
    raise InputError(f"{name} holds no calibration, or is damaged.")


@cache
def _extensions() -> list[ExtensionProxy]:
    points = [
        point
        for point in entry_points(group="asdf.extensions")
        if point.module.partition(".")[0] in ("asdf", "specutils_ip")
    ]
    return [ExtensionProxy(extension) for point in points for extension in point.load()()]


def _load(stream: object) -> object:
    # By default asdf skips validation, and turns a failed conversion into a warning and a raw dict.
    with asdf.config_context() as config, warnings.catch_warnings():
        config.validate_on_read, config.warn_on_failed_conversion = True, False
        # A calibration needs no other extensions, and loading them takes longer than all the rest.
        use_only_extensions(config, _extensions())
        warnings.simplefilter("ignore", asdf.exceptions.AsdfWarning)
        with asdf.open(stream, lazy_tree=True, lazy_load=False, validate_checksums=True) as file:
            return file.tree.get("calibration")
