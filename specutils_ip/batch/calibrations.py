"""A calibration of its own for each of many files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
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
from .running import Choice, FilePath, Outcome, Reader, chosen, pair_up, run, threads_per_file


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
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder} is a file, but a batch writes its calibrations into a folder.")
    taken: dict[str, str] = {}
    for path, _ in files:
        # Some file systems ignore letter case.
        if (name := output_name(path).casefold()) in taken:
            raise InputError(f"{taken[name]} and {path} would both be written to {output_name(path)}.")
        taken[name] = path
    wanted = None if orders is None else tuple(sorted({int(order) for order in orders}))
    threads = threads_per_file(workers, executor)
    task = _Calibrate(Path(folder).absolute(), overwrite, reader, threads, wanted, settings)
    return run(task, files, executor, in_flight)


def output_name(path: FilePath) -> str:
    """Return the name of the calibration that is made from a file, or from a pattern's files."""
    stem = Path(re.sub(r"(?i)\.gz$", "", Path(path).name)).stem
    return re.sub(r"[*?]", "_", stem) + ".asdf"


@dataclass(frozen=True)
class _Calibrate:
    folder: Path
    overwrite: bool
    reader: Reader
    workers: int | None
    orders: tuple[int, ...] | None
    settings: Settings

    def __call__(self, path: str, choice: Choice) -> Outcome:
        frame, target = self.reader(path), self.folder / output_name(path)
        source = chosen(choice, frame)
        key = fingerprint(frame, source, self.orders, self.settings)
        if target.exists():
            earlier = _readable(target)
            if earlier is not None and earlier.meta.get("fingerprint") == key and "drift" not in earlier.meta:
                return Outcome(path, target, reused=True, summary=_summary(earlier), notes=earlier.notes)
            if not self.overwrite:
                raise InputError(
                    f"{target.name} already exists, and is damaged or was made from other data or settings: "
                    "ask to overwrite it, or choose another folder."
                )
        made = calibrate(frame, source, orders=self.orders, workers=self.workers, **asdict(self.settings))
        self.folder.mkdir(parents=True, exist_ok=True)
        replace(made, meta=made.meta | {"fingerprint": key}).write(target, overwrite=self.overwrite)
        return Outcome(path, target, summary=_summary(made), notes=made.notes)


def _summary(calibration: Calibration) -> str:
    lines = calibration.lines[calibration.lines["used"]]
    text = (
        f"{len(calibration.orders)} of {len(calibration.orders) + len(calibration.skipped)} orders, "
        f"{len(lines):,} lines, reduced chi-squared {np.median(lines['chi2_red']):.2f}"
    )
    return f"{text}, scatter {robust_std(lines['residual'].value):.2f} m/s" if calibration.solutions else text


def _readable(path: Path) -> Calibration | None:
    try:
        return Calibration.read(path)
    except InputError:
        return None
