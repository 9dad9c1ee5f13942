"""The drifts of many files."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.exposures import one_source
from ..calibration.result import require_wavelengths
from ..core.errors import InputError
from ..drift.exposure import compare
from ..drift.result import UNITS, Drift, order_rows
from ..frame import Frame
from ..io.atomic import atomic_write
from ..sources.comb.source import Comb
from .fingerprints import fingerprint
from .reference import Sent
from .running import Choice, FilePath, Job, Outcome, Reader, pair_up, run


def drift_batch(
    calibration: Calibration | FilePath,
    paths: Iterable[FilePath],
    source: Choice | Sequence[Choice] = None,
    *,
    comb: Comb | Sequence[Comb] | None = None,
    cache: FilePath | None = None,
    reader: Reader = Frame.read,
    executor: Any = None,
    in_flight: int | None = None,
    workers: int | None = None,
) -> Iterator[Outcome]:
    """Measure the drift of each file. The work is done as the result is iterated over.

    Parameters
    ----------
    calibration : `Calibration` or path
        The reference. Each worker reads a path once, whereas an object is sent with every file.
    paths : list of paths
        The exposures.
    source : `Comb`, `Lamp` or `Etalon`, or a list of them, optional
        What shone, or what shone in each file. A function that takes the frame may stand for a source.
        The default is as for `measure_drift`.
    comb : `Comb` or list of `Comb`, optional
        Another name for ``source``.
    cache : path, optional
        A folder that keeps each result, so that a rerun measures only what is new or has changed.
    reader : callable
        Takes a path and returns a `Frame`, as ``partial(Frame.read, fibre="cal")`` does. It runs on the
        workers, so any paths that it holds should be absolute.
    executor : `concurrent.futures.Executor` or ``distributed.Client``, optional
        What runs the files. By default they run here, one after another.
    in_flight : int, optional
        The most files that are submitted and not yet yielded. The default is twice this machine's cores,
        or twice a Dask cluster's threads if that is more.
    workers : int, optional
        The number of threads for each file. With an executor the default is one.

    Returns
    -------
    iterator of `Outcome`
        In the order of ``paths``. Each ``result`` is a `Drift`, without its ``lines``.
    """
    files = pair_up(paths, one_source(source, comb))
    sent = Sent(calibration)
    require_wavelengths(sent.calibration(), "a drift")
    folder = None if cache is None else Path(cache).absolute()
    if folder is not None and folder.exists() and not folder.is_dir():
        raise InputError(f"The cache {cache} is a file, not a folder.")
    task = partial(_measure, sent, folder)
    return run(task, files, reader, executor, in_flight, workers)


def _measure(sent: Sent, cache: Path | None, job: Job) -> Outcome:
    record = cache and cache / f"{fingerprint(job.frame, job.source, sent.digest)}.json"
    kept = _recall(record) if record else None
    drift = kept or replace(compare(sent.calibration(), job.frame, job.source, job.workers), lines=None)
    if record and not kept:
        _remember(record, drift)
    summary = (
        f"drift {drift.velocity.value:+.3f} ± {drift.velocity_err.value:.3f} m/s, "
        f"width {drift.width_change:+.3%} ± {drift.width_change_err:.3%}, "
        f"{len(drift.orders)} of {len(drift.orders) + len(drift.skipped)} orders, "
        f"scatter {drift.scatter:.2f} of that expected"
    )
    return Outcome(job.path, drift, reused=kept is not None, summary=summary, notes=drift.notes)


def _remember(record: Path, drift: Drift) -> None:
    content = {field.name: getattr(drift, field.name) for field in fields(drift)}
    content |= {"comb": drift.comb and drift.comb.stored(), "orders": order_rows(drift)}
    record.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(record, overwrite=True) as temporary:
        temporary.write_text(json.dumps(content))


def _recall(record: Path) -> Drift | None:
    """Return a kept result, or None if it is absent or damaged and so must be measured again."""
    try:
        content = json.loads(record.read_text())
        content["orders"] = QTable(content["orders"], units=UNITS)
        content["comb"] = content["comb"] and Comb.restored({**content["comb"]})
        content["skipped"] = {int(order): reason for order, reason in content["skipped"].items()}
        return Drift(**content)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
