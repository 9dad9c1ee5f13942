"""Gaussian process regression on arrays: exact, reduced-rank, excess variance and MCMC."""

from typing import Any

from ..core import lazy


def __getattr__(name: str) -> Any:
    return lazy.attribute(__name__, {}, name)
