"""The entry points through which asdf finds the converters and the schemas."""

from pathlib import Path

from asdf.extension import ManifestExtension
from asdf.resource import DirectoryResourceMapping

from .calibration import CalibrationConverter
from .models import ConvolvedConverter, EmpiricalIPConverter, LocalContinuumConverter
from .profile import ProfileConverter

_RESOURCES = Path(__file__).parent / "resources"


def get_extensions() -> list[ManifestExtension]:
    """Return the package's extensions."""
    converters = [
        CalibrationConverter(),
        ProfileConverter(),
        EmpiricalIPConverter(),
        ConvolvedConverter(),
        LocalContinuumConverter(),
    ]
    return [
        ManifestExtension.from_uri("asdf://specutils-ip/manifests/specutils-ip-1.0.0", converters=converters)
    ]


def get_resource_mappings() -> list[DirectoryResourceMapping]:
    """Return the schemas and the manifests, by URI."""
    return [
        DirectoryResourceMapping(_RESOURCES / folder, f"asdf://specutils-ip/{folder}/")
        for folder in ("schemas", "manifests")
    ]
