"""The converter between a calibration and its ASDF tree."""

from dataclasses import asdict
from typing import Any, ClassVar

from asdf.extension import Converter

from ...calibration import Calibration
from ...core.errors import InputError
from ...dispersion.solution import Solution
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.comb.source import Comb
from .extension import VERSIONS
from .migration import upgraded
from .sources import source_from, source_tree
from .trees import Tree, digest, plain, records_from, records_tree, table_from, table_tree

TAG_STEM = "asdf://specutils-ip/tags/calibration-"


class CalibrationConverter(Converter):
    """Writes the newest layout, and reads every one."""

    tags: ClassVar = [TAG_STEM + version for version in VERSIONS]
    types: ClassVar = [Calibration]

    def to_yaml_tree(self, obj: Calibration, tag: str, ctx: Any) -> Tree:
        tree = calibration_tree(obj)
        return plain(tree, pack=True) | {"sha256": digest(tree)}

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Calibration:
        tree = plain(node)
        if tree.pop("sha256") != digest(tree):
            raise InputError("its contents do not match their checksum")
        return _calibration_from(upgraded(tree, tag.removeprefix(TAG_STEM)))


def calibration_tree(calibration: Calibration) -> Tree:
    """Return all that a calibration holds, as built-in values and arrays."""
    # Exposures often share a lamp, whose list may be long.
    sources = {id(source): source for source in calibration.sources}
    settings = asdict(calibration.settings)
    tree = {
        "orders": calibration.orders,
        "rows": calibration.rows,
        "n_pixels": calibration.n_pixels,
        "skipped": calibration.skipped,
        "seams": calibration.seams,
        "seam_widths": calibration.seam_widths,
        "settings": {name: value for name, value in settings.items() if value is not None},
        "notes": calibration.notes,
        "meta": calibration.meta,
        "lines": table_tree(calibration.lines),
        "missing_lines": table_tree(calibration.missing_lines),
        "profiles": records_tree(calibration.profiles),
        "velocity_profiles": records_tree(calibration.velocity_profiles),
        "solutions": records_tree(calibration.solutions),
        "sources": [source_tree(source) for source in sources.values()],
        "exposure_sources": [list(sources).index(id(source)) for source in calibration.sources],
    }
    if calibration.comb is not None:
        tree["comb"] = source_tree(calibration.comb)
    return plain(tree)


def _calibration_from(tree: Tree) -> Calibration:
    sources, orders = [source_from(source) for source in tree["sources"]], tree["orders"]
    comb = source_from(tree["comb"]) if "comb" in tree else None
    return Calibration(
        lines=table_from(tree["lines"]),
        missing_lines=table_from(tree["missing_lines"]),
        profiles=records_from(ProfileGrid, tree["profiles"], orders),
        velocity_profiles=records_from(ProfileGrid, tree["velocity_profiles"], orders),
        solutions=records_from(Solution, tree["solutions"], orders),
        skipped=tree["skipped"],
        seams=tuple(tree["seams"]),
        seam_widths=tuple(tree["seam_widths"]),
        comb=comb if isinstance(comb, Comb) else None,
        settings=Settings(**tree["settings"]),
        rows=tuple(tree["rows"]),
        n_pixels=tree["n_pixels"],
        notes=tuple(tree["notes"]),
        meta=tree["meta"],
        sources=tuple(sources[index] for index in tree["exposure_sources"]),
    )
