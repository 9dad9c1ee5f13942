"""A calibration adapted to each of many files."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..core.arrays import SPEED_OF_LIGHT
from ..core.errors import InputError
from ..drift.adapt import adapt
from ..drift.figures import describe, figures
from ..frame import Frame
from .barycentric import barycentric
from .calibrations import output_name, target_folder
from .reference import Sent
from .running import Choice, FilePath, Job, Outcome, Reader, pair_up, run

_ORIGIN = "barycentric_origin"


def adapt_batch(
    calibration: Calibration | FilePath,
    paths: Iterable[FilePath],
    source: Choice | Sequence[Choice] = None,
    *,
    folder: FilePath | None = None,
    overwrite: bool = False,
    reader: Reader = Frame.read,
    executor: Any = None,
    in_flight: int | None = None,
    workers: int | None = None,
) -> Iterator[Outcome]:
    """Adapt a calibration to each file. The work is done as the result is iterated over.

    Parameters
    ----------
    calibration, paths, source
        As for `drift_batch`.
    folder : path, optional
        Where the calibrations go, if they are wanted: ``sky.fits`` gives ``sky_adapted.asdf``.
    overwrite : bool
        Whether to replace one that exists. Otherwise its file fails.
    reader, executor, in_flight, workers
        As for `drift_batch`.

    Returns
    -------
    iterator of `Outcome`
        In the order of ``paths``. Each ``result`` is a dict, which is a row of `adapt_table`.
    """
    files = pair_up(paths, source)
    place = None if folder is None else target_folder(folder, files)
    task = partial(_adapt, Sent(calibration), place, overwrite)
    return run(task, files, reader, executor, in_flight, workers)


def adapt_table(outcomes: Iterable[Outcome]) -> QTable:
    """Return a table with one row for each file of `adapt_batch` that did not fail.

    With a moving template, ``meta["barycentric"]`` says how the corrections were obtained.
    """
    rows = [outcome.result for outcome in outcomes if not outcome.error]
    if not rows:
        raise InputError("No file was adapted to, so there is no table.")
    # Exposures of different sources have different figures.
    examples = {name: value for row in rows for name, value in row.items() if name != _ORIGIN}
    table = QTable(
        [{k: row[k] if k in row else np.nan * each for k, each in examples.items()} for row in rows]
    )
    if origins := [row[_ORIGIN] for row in rows if _ORIGIN in row]:
        table.meta["barycentric"] = list(dict.fromkeys(origins))
    return table


def adapted_name(path: FilePath) -> str:
    """Return the name of the calibration that is adapted to a file."""
    return output_name(path).removesuffix(".asdf") + "_adapted.asdf"


def _adapt(sent: Sent, folder: Path | None, overwrite: bool, job: Job) -> Outcome:
    path, frame, source, workers = job
    target = folder and folder / adapted_name(path)
    if target and target.exists() and not overwrite:
        raise InputError(f"{target.name} already exists: ask to overwrite it, or choose another folder.")
    adapted = adapt(sent.calibration(), frame, source, workers)
    if target:
        target.parent.mkdir(parents=True, exist_ok=True)
        adapted.write(target, overwrite=overwrite)
    row: dict[str, Any] = {"name": path} | figures(adapted, frame)
    if "velocity" in row:
        bjd, correction, row[_ORIGIN] = barycentric(frame)
        row |= {"bjd": bjd, "barycentric": correction * u.m / u.s}
        for name in [name for name in row if name.endswith("velocity")]:
            corrected = row[name] * (1 + correction / SPEED_OF_LIGHT) + row["barycentric"]
            row[name.removesuffix("velocity") + "barycentric_velocity"] = corrected
    return Outcome(path, row, summary=describe(adapted), notes=adapted.notes)
