"""Handing files to an executor a few at a time, and collecting what became of each."""

import errno
import os
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ..calibration.exposures import source_for_each
from ..core.checks import check_count
from ..core.errors import InputError
from ..core.runner import single_threaded_blas
from ..frame import Frame
from ..sources.interface import Source

FilePath = str | os.PathLike[str]
Reader = Callable[[str], Frame]
#: A file's source, or a function that tells it from the frame.
Choice = Source | Callable[[Frame], Source | None] | None


@dataclass(frozen=True)
class Outcome:
    """What became of one file of a batch."""

    #: The file, as it was given.
    path: str
    #: A `Drift`, the path of a calibration, or a row of `adapt_table`. None if the file failed.
    result: Any = None
    #: Why the file failed. Empty if it did not.
    error: str = ""
    #: Whether the result is that of an earlier run.
    reused: bool = False
    #: The result's main figures, in a line.
    summary: str = ""
    #: Sentences about anything that deserves a look.
    notes: tuple[str, ...] = ()


class Job(NamedTuple):
    """What a task gets, on a worker, for one file."""

    path: str
    frame: Frame
    source: Source | None
    workers: int | None


Task = Callable[[Job], Outcome]


def pair_up(paths: Iterable[FilePath], source: Choice | Sequence[Choice]) -> list[tuple[str, Choice]]:
    """Return each file's path with its source, or refuse."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("A batch needs a list of one or more paths of files.")
    sources = source_for_each(source, len(given), "files", functions=True)
    return [(os.fspath(path), one) for path, one in zip(given, sources, strict=True)]


def run(
    task: Task,
    files: Iterable[tuple[str, Choice]],
    reader: Reader,
    executor: Any,
    in_flight: int | None,
    workers: int | None,
) -> Iterator[Outcome]:
    """Return the outcomes in the order of the files. The work is done as they are asked for."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    # An executor's files already fill the cores.
    attempt = partial(_attempt, task, reader, workers or (None if executor is None else 1))
    if in_flight is not None:
        check_count("in_flight", in_flight)
    if executor is None:
        return (attempt(path, _absolute(path), source) for path, source in files)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return _in_parallel(attempt, files, executor, in_flight)


def _in_parallel(
    attempt: Callable[..., Outcome], files: Iterable[tuple[str, Choice]], executor: Any, in_flight: int | None
) -> Iterator[Outcome]:
    dask = hasattr(executor, "nthreads")
    # Dask would take equal arguments for an equal result, although the file may have changed. A client can
    # be told not to. Its executor, or a wrapper of either, sees a token that makes each task unique.
    submit = partial(executor.submit, pure=False) if dask else executor.submit
    pending: deque[tuple[str, Any]] = deque()
    try:
        # Threads that each set and restore this limit would undo each other's.
        with single_threaded_blas():
            for path, source in files:
                # A cluster may grow or shrink on the way.
                limit = in_flight or 2 * max(
                    os.cpu_count() or 1, sum(executor.nthreads().values()) if dask else 1
                )
                while len(pending) >= limit:
                    yield _next_outcome(pending)
                pending.append((path, submit(attempt, path, _absolute(path), source, uuid.uuid4().hex)))
            while pending:
                yield _next_outcome(pending)
    finally:
        for _, future in pending:
            future.cancel()


def _next_outcome(pending: deque[tuple[str, Any]]) -> Outcome:
    path, future = pending[0]
    try:
        outcome = future.result()
    except (BrokenExecutor, CancelledError, OSError):
        # The pool, the cluster or the disk is gone, so no other file would fare better.
        raise
    except Exception as error:
        # Dask gives up on a file that has killed several workers.
        outcome = Outcome(path, error=_cause(error))
    pending.popleft()
    return outcome


def _attempt(
    task: Task, reader: Reader, workers: int | None, path: str, absolute: str, source: Choice, token: str = ""
) -> Outcome:
    try:
        frame = reader(absolute)
        return task(Job(path, frame, source(frame) if callable(source) else source, workers))
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise
        return Outcome(path, error=_cause(error))


def _absolute(path: str) -> str:
    """A worker may have another working folder. A URL is left for the reader to refuse by name."""
    return path if "://" in path else os.path.abspath(os.path.expanduser(path))


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
