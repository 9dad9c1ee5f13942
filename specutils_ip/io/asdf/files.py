"""Writing a calibration file, and reading one back or saying why it cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points, version
from os import PathLike
from pathlib import Path
from typing import Any

import asdf
from asdf.extension import ExtensionProxy
from asdf.resource import ResourceMappingProxy

from ...calibration import Calibration
from ...core.errors import InputError
from ...core.private_api import use_only_extensions, use_only_resources
from ..atomic import atomic_write
from .calibration import TAG_STEM
from .extension import get_extensions
from .wcs import wcs_trees

_PACKAGE = "specutils_ip"
#: On packed arrays, zlib's slower levels gain only a few per cent.
_ZLIB_LEVEL = 2


def write_calibration(calibration: Calibration, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the calibration, and beside it each order's WCS for readers that lack this package."""
    with atomic_write(path, overwrite) as temporary, _own_configuration():
        wcs = wcs_trees(calibration.solutions, calibration.seams)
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
    if tag.startswith(TAG_STEM):
        raise InputError(
            f"{name} is of a newer format, version {tag.removeprefix(TAG_STEM)}: "
            "upgrade specutils_ip to read it."
        )
    raise InputError(f"{name} holds no calibration, or is damaged.")


def _load(stream: object) -> object:
    with (
        _own_configuration(),
        asdf.open(
            stream,
            lazy_tree=True,
            lazy_load=False,
            validate_checksums=True,
            ignore_unrecognized_tag=True,
            ignore_missing_extensions=True,
        ) as file,
    ):
        return file.tree.get("calibration")


@contextmanager
def _own_configuration() -> Iterator[None]:
    """Set up asdf, for this thread alone, to be strict, to compress, and to load only what is needed."""
    with asdf.config_context() as config:
        # By default asdf skips validation, and turns a failed conversion into a warning and a raw dict.
        config.validate_on_read, config.warn_on_failed_conversion = True, False
        # Other packages' extensions and schemas take longer to load than all the rest.
        use_only_resources(config, _resources())
        use_only_extensions(config, _extensions())
        # This looks through the extensions, so it comes after them.
        config.all_array_compression, config.all_array_compression_kwargs = "zlib", {"level": _ZLIB_LEVEL}
        yield


def _provided(group: str, proxy: type, *packages: str) -> list[Any]:
    points = [point for point in entry_points(group=group) if point.module.partition(".")[0] in packages]
    return [
        proxy(each, package_name=point.dist.name, package_version=point.dist.version)
        for point in points
        if point.dist
        for each in point.load()()
    ]


@cache
def _resources() -> list[ResourceMappingProxy]:
    return _provided("asdf.resource_mappings", ResourceMappingProxy, "asdf", "asdf_standard", _PACKAGE)


@cache
def _extensions() -> list[ExtensionProxy]:
    own = [ExtensionProxy(each, _PACKAGE, version(_PACKAGE)) for each in get_extensions(["calibration"])]
    return _provided("asdf.extensions", ExtensionProxy, "asdf") + own
