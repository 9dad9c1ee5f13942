"""Running steps over many orders in parallel, so that no order costs the others."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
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
                    if not _is_breakdown(error):
                        error.add_note(f"This happened in order {order}, in the step '{description}'.")
                        raise
                    log.debug("%s failed in order %s", description, order, exc_info=error)
                    self.skipped[order] = f"{description} failed ({type(error).__name__}: {error})"
                    breakdowns.append(error)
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


def _is_breakdown(error: Exception) -> bool:
    """Whether the values can be to blame. numpy raises LinAlgError for arrays of the wrong shape too."""
    if isinstance(error, np.linalg.LinAlgError):
        return not any(words in str(error) for words in ("dimension", "be square", "shape"))
    return isinstance(error, FloatingPointError)


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Beyond a few workers, the steps that need all orders at once take most of the time.
    return min(cores, 4)


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: the orders already fill the cores, and results then repeat exactly."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
