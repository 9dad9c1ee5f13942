"""Running one step over many orders, on threads, so that no order costs the others."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import InputError, OrderSkipped, log

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class Runner:
    """Maps functions over orders, and remembers why each order that failed did so.

    Threads, unlike processes, need no ``__main__`` guard and are safe after JAX has started.
    """

    workers: int | None = None
    progress: bool = False
    skipped: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be at least 1, not {self.workers}.")

    def map(
        self, step: Callable[[Item], Result], items: Mapping[int, Item], description: str
    ) -> dict[int, Result]:
        """Apply ``step`` to each order's item. Orders that fail go to `skipped`, not into the result.

        An order fails by raising `OrderSkipped`, or when its numbers break a calculation that works for
        others. Any other error, and so any `InputError`, ends the run and reaches the caller as it is.
        """
        results, breakdowns = {}, []
        pool = ThreadPoolExecutor(self.workers or _default_workers())
        try:
            futures = {order: pool.submit(step, item) for order, item in items.items()}
            with tqdm(futures, description, unit="order", leave=False, disable=not self.progress) as bar:
                for order in bar:
                    try:
                        results[order] = futures[order].result()
                    except OrderSkipped as reason:
                        self.skipped[order] = str(reason)
                    except Exception as error:
                        if not _is_breakdown(error):
                            error.add_note(f"This happened in order {order}, in the step '{description}'.")
                            raise
                        log.debug("%s failed in order %s", description, order, exc_info=error)
                        self.skipped[order] = f"{description} failed ({type(error).__name__}: {error})"
                        breakdowns.append(error)
        finally:
            pool.shutdown(cancel_futures=True)
        if len(breakdowns) == len(items) > 1:
            raise breakdowns[0]
        return results


def _is_breakdown(error: Exception) -> bool:
    """Whether the values can be to blame. numpy raises LinAlgError for arrays of the wrong shape too."""
    if isinstance(error, np.linalg.LinAlgError):
        return not any(words in str(error) for words in ("dimension", "be square", "shape"))
    return isinstance(error, FloatingPointError)


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Beyond a few threads the interpreter lock takes back what the cores give.
    return min(cores, 4)


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: the orders already fill the cores, and results then repeat exactly."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
