"""Hiding another library's warnings from one thread, and from no other."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_hidden: ContextVar[tuple[type[Warning], ...]] = ContextVar("hidden", default=())


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _hidden.get())


class _Hidden(Warning, metaclass=_ByThread):
    """A category that holds whichever categories the asking thread is hiding."""


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these warnings in this thread.

    `warnings.catch_warnings` swaps the whole process's filters, so two threads that overlap in it leave
    an "ignore" behind for good. This filter matches nothing outside the block, wherever it is copied to.
    """
    entry = ("ignore", None, _Hidden, None, 0)
    filters: Any = warnings.filters
    token = _hidden.set((*_hidden.get(), *categories))
    filters.insert(0, entry)
    try:
        yield
    finally:
        _hidden.reset(token)
        # Someone may have reset the filters meanwhile.
        with suppress(ValueError):
            filters.remove(entry)
