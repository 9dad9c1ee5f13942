"""The earlier names of modules that have moved, which keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each module that defined a public name in a release, the module that has taken its place.
MOVED = {
    "comb": "sources.comb.source",
    "errors": "core.errors",
    "line_list": "science.line_list",
    "pipeline": "calibration.pipeline",
    "profile": "profiles.profile",
    "profile_fit": "gp.fit",
    "profile_grid": "profiles.grid",
    "profile_sampling": "gp.sampling",
    "resolution": "science.resolution",
    "shifts": "science.shifts",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers the import of an earlier name with the present module itself."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f".{MOVED[module.__name__.split('.')[1]]}", __package__)
