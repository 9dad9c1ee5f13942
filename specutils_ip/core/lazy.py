"""Importing a module only when it is needed. Nothing heavy may be imported here."""

import sys
import threading
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def attribute(package: str, homes: Mapping[str, str], name: str) -> Any:
    """Return a package's name from the module that ``homes`` gives, or else its submodule of that name."""
    if name in homes:
        found = getattr(import_module(f".{homes[name]}", package), name)
        setattr(sys.modules[package], name, found)
        return found
    if name.isidentifier() and not name.startswith("_"):
        try:
            return import_module(f".{name}", package)
        except ModuleNotFoundError as error:
            if error.name != f"{package}.{name}":
                raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def import_after(leader: str, follower: str) -> None:
    """Import the module ``follower`` as soon as the package ``leader`` has been imported, by anyone."""
    if leader in sys.modules:
        import_module(follower)
    else:
        sys.meta_path.insert(0, _Watcher(leader, follower))


class _Watcher(MetaPathFinder):
    """Notices the end of an import.

    The follower's own package is watched too: if one of its modules brings in the leader, the follower
    must wait until that module is whole.
    """

    def __init__(self, leader: str, follower: str) -> None:
        self.leader, self.follower = leader, follower
        self.own = follower.partition(".")[0] + "."
        self.waiting, self.thread = True, threading.local()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not (self.waiting and (name == self.leader or name.startswith(self.own))):
            return None
        finders = (finder for finder in sys.meta_path[sys.meta_path.index(self) + 1 :])
        specs = (finder.find_spec(name, path, target) for finder in finders if hasattr(finder, "find_spec"))
        spec = next((spec for spec in specs if spec is not None), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Watched(spec.loader, self)
        return spec

    def run(self, loader: Loader, module: ModuleType) -> None:
        depth = getattr(self.thread, "depth", 0)
        self.thread.depth = depth + 1
        try:
            loader.exec_module(module)
        finally:
            self.thread.depth = depth
        if module.__name__ == self.leader:
            self.thread.due = True
        if depth == 0 and self.waiting and getattr(self.thread, "due", False):
            self.waiting = False
            import_module(self.follower)


class _Watched(Loader):
    """Stands in for a module's loader until the module runs."""

    def __init__(self, loader: Loader, watcher: _Watcher) -> None:
        self.loader, self.watcher = loader, watcher

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self.loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.watcher.run(self.loader, module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)
