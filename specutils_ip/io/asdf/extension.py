"""The entry points through which asdf finds the converters and the schemas."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from asdf.extension import Converter, ManifestExtension
from asdf.resource import DirectoryResourceMapping

_RESOURCES = Path(__file__).parent / "resources"
#: The newest comes first, and is the one that is written.
VERSIONS = ("1.2.0", "1.1.0", "1.0.0")


def get_extensions(modules: Sequence[str] = ("calibration", "profile", "models")) -> list[ManifestExtension]:
    """Return the package's extensions, with every public converter that these modules define."""
    loaded = [import_module(f".{name}", __package__) for name in modules]
    converters: list[Converter] = [
        value()
        for module in loaded
        for name, value in vars(module).items()
        if name.endswith("Converter") and not name.startswith("_") and value.__module__ == module.__name__
    ]
    return [
        ManifestExtension.from_uri(
            f"asdf://specutils-ip/manifests/specutils-ip-{version}", converters=converters
        )
        for version in VERSIONS
    ]


def get_resource_mappings() -> list[DirectoryResourceMapping]:
    """Return the schemas and the manifests, by URI."""
    return [
        DirectoryResourceMapping(_RESOURCES / folder, f"asdf://specutils-ip/{folder}/")
        for folder in ("schemas", "manifests")
    ]
