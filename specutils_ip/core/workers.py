"""Workers that each keep the state of some orders: forked processes where that is safe, and else threads.

Most steps are too fine-grained to release the interpreter lock, so only processes make full use of the cores.
A forked process starts at once, inherits its orders, and needs no ``__main__`` guard.
"""

import gc
import multiprocessing
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from tqdm import TMonitor

from .errors import WorkerLost
from .quiet import quiet

#: Takes an order's state and its argument.
Step = Callable[[Any, Any], Any]


def can_fork() -> bool:
    """Whether this process may have children, and no other thread can hold a lock that they would need."""
    # The progress bars' monitor only holds their own lock, which no worker takes.
    threads = [thread for thread in threading.enumerate() if not isinstance(thread, TMonitor)]
    return (
        sys.platform == "linux"
        and len(threads) == 1
        and "jax" not in sys.modules
        and not multiprocessing.current_process().daemon
    )


class Threads:
    """Applies steps to the states themselves."""

    def __init__(self, states: Mapping[int, Any], count: int) -> None:
        self._states, self._pool = states, ThreadPoolExecutor(count)

    def run(self, step: Step, arguments: Mapping[int, Any]) -> Iterator[Future]:
        """Yield the outcome for each order that has an argument, in their sequence."""
        yield from [self._pool.submit(step, self._states[order], each) for order, each in arguments.items()]

    def close(self) -> None:
        """Drop the work that has not begun, and wait for the rest."""
        self._pool.shutdown(cancel_futures=True)


class Processes:
    """Applies steps to copies of the states. Steps, arguments and results must pickle; states need not."""

    def __init__(self, states: Mapping[int, Any], count: int) -> None:
        # Each deal starts one worker further on, so that every second order is spread evenly too.
        self._home = {order: (place + place // count) % count for place, order in enumerate(states)}
        self._pipes: list[Connection] = []
        self._processes: list[Any] = []
        try:
            for _ in range(count):
                self._start(states)
        except BaseException:
            self.close()
            raise

    def _start(self, states: Mapping[int, Any]) -> None:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        self._pipes.append(ours)
        process = context.Process(target=_serve, args=(states, theirs, self._pipes), daemon=True)
        # The worker inherits the mask, so Ctrl-C reaches only this process, which then ends the workers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            # Python 3.12 warns of any thread, even of those that `can_fork` allows.
            with theirs, quiet(DeprecationWarning):
                process.start()
            self._processes.append(process)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def run(self, step: Step, arguments: Mapping[int, Any]) -> Iterator[Future]:
        """Yield the outcome for each order that has an argument, in their sequence."""
        arrived: dict[int, list[Any]] = {}
        try:
            for number, pipe in enumerate(self._pipes):
                pipe.send((step, {k: each for k, each in arguments.items() if self._home[k] == number}))
            for order in arguments:
                while order not in arrived:
                    ready: Any = wait(self._pipes)
                    for pipe in ready:
                        arrived.update([pipe.recv()])
                yield _outcome(*arrived.pop(order))
        except (EOFError, ConnectionError):
            lost = self._processes[self._pipes.index(pipe)]
            lost.join()
            raise WorkerLost(f"A worker process {_fate(lost.exitcode)}: try again with one worker.") from None

    def close(self) -> None:
        """End the workers, whatever they are doing."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()
        for pipe in self._pipes:
            pipe.close()


def _fate(status: int) -> str:
    if status == -signal.SIGKILL:
        return "was killed, perhaps for lack of memory"
    return f"was ended by signal {-status}" if status < 0 else f"ended with the status {status}"


class _InWorker(Exception):
    """The traceback of an error, which does not pickle."""


def _outcome(result: Any, trace: str | None, warned: list[tuple[Any, ...]]) -> Future:
    for warning in warned:
        warnings.warn_explicit(*warning)
    outcome: Future = Future()
    if trace is None:
        outcome.set_result(result)
    else:
        result.__cause__ = _InWorker(trace)
        outcome.set_exception(result)
    return outcome


def _serve(states: Mapping[int, Any], pipe: Connection, inherited: list[Connection]) -> None:
    # With these open, a worker would not notice if its parent were killed.
    for other in inherited:
        other.close()
    # The collector would touch, and so copy, every page of the parent's objects.
    gc.freeze()
    try:
        while True:
            step, arguments = pipe.recv()
            for order in list(arguments):
                report = _attempt(step, states[order], arguments.pop(order))
                try:
                    pipe.send([order, report])
                except Exception as error:
                    # The result does not pickle, so nothing was sent. A closed pipe fails again.
                    pipe.send([order, [_portable(error), traceback.format_exc(), report[2]]])
    except (EOFError, ConnectionError):
        return


def _attempt(step: Step, state: Any, argument: Any) -> list[Any]:
    with warnings.catch_warnings(record=True) as caught:
        try:
            result, trace = step(state, argument), None
        except Exception as error:
            result, trace = _portable(error), traceback.format_exc()
    return [result, trace, [(_portable(each.message), None, each.filename, each.lineno) for each in caught]]


def _portable(raised: Any) -> Exception:
    """Return an error or a warning if it pickles, or else its words in the nearest class that does."""
    with suppress(Exception):
        return pickle.loads(pickle.dumps(raised))
    words = f"{type(raised).__name__}: {raised}"
    for kind in type(raised).__mro__:
        with suppress(Exception):
            if issubclass(kind, Exception):
                return pickle.loads(pickle.dumps(kind(words)))
    return Exception(words)
