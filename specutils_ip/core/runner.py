"""Running steps over many orders in parallel, so that no order costs the others."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import InputError, OrderSkipped, log
from .workers import Processes, Step, Threads, can_fork

Item = TypeVar("Item")
Result = TypeVar("Result")
#: Takes a step, each order's argument and a description, and returns each order's result.
Steps = Callable[[Step, Mapping[int, Any], str], dict[int, Any]]
#: With fewer orders, starting processes costs about as much as it saves.
_FEWEST_TO_FORK = 4
_LARGE_BLOCK = 30 * 2**20  # bytes


@dataclass
class Runner:
    """Maps functions over orders, and remembers why each order that failed did so."""

    workers: int | None = None
    progress: bool = False
    skipped: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be at least 1, not {self.workers}.")

    def map(
        self,
        step: Callable[[Item], Result],
        items: Mapping[int, Item],
        description: str,
        *,
        pure: bool = False,
    ) -> dict[int, Result]:
        """Apply ``step`` to each order's item. Orders that fail go to `skipped`, not into the result.

        An order fails by raising `OrderSkipped`, or when its numbers break a calculation that works for
        others. Any other error, and so any `InputError`, ends the run and reaches the caller as it is.

        A ``pure`` step changes nothing, and its result pickles, so it may run in another process.
        """
        with self.keeping({order: partial(step, item) for order, item in items.items()}, fork=pure) as steps:
            return steps(_call, dict.fromkeys(items), description)

    @contextmanager
    def keeping(self, states: Mapping[int, Any], *, fork: bool = True) -> Iterator[Steps]:
        """Hand each order's state to a worker, and yield a function that maps steps over them.

        A step takes the state and an argument, and fails as in `map`. It may change the state, but only later
        steps can count on seeing that. Steps, arguments and results must pickle.
        """
        count = self.workers or _default_workers()
        # Once it has freed a block this large, glibc keeps the steps' many smaller ones for use again, and
        # does not ask the system for fresh pages each time.
        np.empty(_LARGE_BLOCK, dtype=np.uint8)
        with closing((fork and _forked(states, count)) or Threads(states, count)) as workers:
            yield partial(self._collect, workers)

    def _collect(
        self, workers: Threads | Processes, step: Step, arguments: Mapping[int, Any], description: str
    ) -> dict[int, Any]:
        results, breakdowns = {}, []
        with tqdm(arguments, description, unit="order", leave=False, disable=not self.progress) as bar:
            for order, outcome in zip(bar, workers.run(step, arguments), strict=True):
                try:
                    results[order] = outcome.result()
                except OrderSkipped as reason:
                    self.skipped[order] = str(reason)
                except Exception as error:
                    error.add_note(f"This happened in order {order}, in the step '{description}'.")
                    if not isinstance(error, np.linalg.LinAlgError | FloatingPointError):
                        raise
                    log.debug("%s failed in order %s", description, order, exc_info=error)
                    self.skipped[order] = f"{description} failed ({type(error).__name__}: {error})"
                    breakdowns.append(error)
        # What breaks every order, such as a matrix of the wrong shape, is a fault in the step.
        if len(breakdowns) == len(arguments) > 1:
            raise breakdowns[0]
        return results


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Do jobs that must not run on threads: in processes where that is safe, and else one after the other."""
    numbered, count = dict(enumerate(jobs)), _default_workers()
    if (processes := _forked(numbered, count)) is None:
        return [job() for job in jobs]
    with closing(processes):
        return [outcome.result() for outcome in processes.run(_call, dict.fromkeys(numbered))]


def _forked(states: Mapping[int, Any], count: int) -> Processes | None:
    if count > 1 and len(states) >= _FEWEST_TO_FORK and can_fork():
        # The system may refuse more processes.
        with suppress(OSError):
            return Processes(states, min(count, len(states)))
    return None


def _call(work: Callable[[], Result], _: None) -> Result:
    return work()


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Beyond a few workers, the steps that need all orders at once take most of the time.
    return min(cores, 4)


class _BlasLimit:
    """The limit is the whole process's, so the first call to begin sets it, and the last to end lifts it."""

    def __init__(self) -> None:
        self._calls, self._lock = 0, threading.Lock()
        if hasattr(os, "register_at_fork"):
            # Another thread may hold the lock at a fork, and the child would wait for it for ever.
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._limit = _controller().limit(limits=1, user_api="blas")
                self._hand_over()
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._limit.restore_original_limits()
                self._hand_over()

    @staticmethod
    def _hand_over() -> None:
        """threadpoolctl 3.8 ignores other threads until the one that set a limit has left such a block."""
        with _controller().limit():
            pass


_BLAS_LIMIT = _BlasLimit()


def single_threaded_blas() -> _BlasLimit:
    """Keep BLAS to one thread: the orders already fill the cores, and results then repeat exactly."""
    return _BLAS_LIMIT


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
