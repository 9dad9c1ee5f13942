"""A calibration of its own for each of many files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..calibration.exposures import one_source
from ..calibration.pipeline import calibrate
from ..core.errors import InputError
from ..core.robust import robust_std
from ..frame import Frame
from ..settings import Settings
from ..sources.comb.source import Comb
from .fingerprints import fingerprint
from .running import Choice, FilePath, Job, Outcome, Reader, pair_up, run


def calibrate_batch(
    paths: Iterable[FilePath],
    folder: FilePath,
    source: Choice | Sequence[Choice] = None,
    *,
    comb: Comb | Sequence[Comb] | None = None,
    overwrite: bool = False,
    reader: Reader = Frame.read,
    executor: Any = None,
    in_flight: int | None = None,
    workers: int | None = None,
    orders: Iterable[int] | None = None,
    preset: str | None = None,
    **options: Any,
) -> Iterator[Outcome]:
    """Calibrate each file alone, and write the result. The work is done as the result is iterated over.

    Parameters
    ----------
    paths : list of paths
        The exposures.
    folder : path
        Where the calibrations go: ``comb.fits`` gives ``comb.asdf``. One that is already there is reused
        if the same frame, source and settings made it.
    source, comb
        As for `drift_batch`. The default is the comb in each file's header.
    overwrite : bool
        Whether to replace a calibration that cannot be reused. Otherwise its file fails.
    reader, executor, in_flight, workers
        As for `drift_batch`.
    orders, preset, **options
        As for `calibrate`, ``method`` included.

    Returns
    -------
    iterator of `Outcome`
        In the order of ``paths``. Each ``result`` is the path of a calibration.
    """
    files = pair_up(paths, one_source(source, comb))
    settings = Settings.from_preset(preset, **options)
    wanted = None if orders is None else tuple(sorted({int(order) for order in orders}))
    task = partial(_calibrate, target_folder(folder, files), overwrite, wanted, settings)
    return run(task, files, reader, executor, in_flight, workers)


def target_folder(folder: FilePath, files: Iterable[tuple[str, Choice]]) -> Path:
    """Return the absolute folder. Refuse a file in its place, and calibrations that would have one name."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder} is a file, but a batch writes its calibrations into a folder.")
    taken: dict[str, str] = {}
    for path, _ in files:
        # Some file systems ignore letter case.
        if (name := output_name(path).casefold()) in taken:
            raise InputError(f"{taken[name]} and {path} would both be written to {output_name(path)}.")
        taken[name] = path
    return Path(folder).absolute()


def output_name(path: FilePath) -> str:
    """Return the name of the calibration that is made from a file, or from a pattern's files."""
    stem = Path(re.sub(r"(?i)\.gz$", "", Path(path).name)).stem
    return re.sub(r"[*?]", "_", stem) + ".asdf"


def _calibrate(
    folder: Path, overwrite: bool, orders: tuple[int, ...] | None, settings: Settings, job: Job
) -> Outcome:
    path, frame, source, workers = job
    target, key = folder / output_name(path), fingerprint(frame, source, orders, settings)
    if target.exists():
        with suppress(InputError):
            earlier = Calibration.read(target)
            if earlier.meta.get("fingerprint") == key and not {"drift", "shift"} & earlier.meta.keys():
                return Outcome(path, target, reused=True, summary=_summary(earlier), notes=earlier.notes)
        if not overwrite:
            raise InputError(
                f"{target.name} already exists, and is damaged or was made from other data or settings: "
                "ask to overwrite it, or choose another folder."
            )
    made = calibrate(frame, source, orders=orders, workers=workers, **asdict(settings))
    folder.mkdir(parents=True, exist_ok=True)
    replace(made, meta=made.meta | {"fingerprint": key}).write(target, overwrite=overwrite)
    return Outcome(path, target, summary=_summary(made), notes=made.notes)


def _summary(calibration: Calibration) -> str:
    lines = calibration.lines[calibration.lines["used"]]
    text = (
        f"{len(calibration.orders)} of {len(calibration.orders) + len(calibration.skipped)} orders, "
        f"{len(lines):,} lines, reduced chi-squared {np.median(lines['chi2_red']):.2f}"
    )
    return f"{text}, scatter {robust_std(lines['residual'].value):.2f} m/s" if calibration.solutions else text
