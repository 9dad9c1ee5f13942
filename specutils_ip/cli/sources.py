"""From the options and a frame's header to what shone in it."""

import os
import re
from argparse import Namespace
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

from ..calibration import Calibration
from ..core.errors import InputError
from ..frame import Frame
from ..sources.absorption.source import Absorption
from ..sources.comb.source import Comb
from ..sources.etalon.source import Etalon
from ..sources.interface import Source
from ..sources.lamp.listing import merged
from ..sources.lamp.source import Lamp
from .options.groups import READING

_LIST_OPTIONS = ("unit", "medium", "species")


@dataclass(frozen=True)
class Choice:
    """What the command line says of one frame. Called with the frame, it returns its source, or None.

    Attributes
    ----------
    flag : str, optional
        ``"lamp"`` or ``"etalon"``, if the frame came after that option. With templates, any other
        frame has ``"absorption"``.
    otherwise : str, optional
        The kind that the options suggest for a frame whose header does not say.
    sources : dict
        What the options say of each kind.
    """

    flag: str | None
    otherwise: str | None
    sources: dict[str, Source | None]

    def kind(self, frame: Frame) -> str | None:
        """Return the kind of source, or None if nothing says."""
        said = frame.meta.get("source_kind")
        if self.flag or self.otherwise == Comb.kind:
            # The user's comb outranks a header, but a line list shows that there is a lamp as well.
            listed = said == Lamp.kind and (lamp := self.sources[said]) and lamp.has_wavelengths
            return self.flag or (Lamp.kind if listed else Comb.kind)
        if said in self.sources:
            return str(said)
        return self.otherwise if frame.comb is None else Comb.kind

    def __call__(self, frame: Frame) -> Source | None:
        return self.sources.get(self.kind(frame) or "")


def choices(args: Namespace, known: Comb | None = None) -> list[Choice]:
    """Return one for each of ``args.exposures``. ``known`` supplies a missing ``--fr``."""
    combs = _combs(args, known)
    lamp, etalon = listed_lamp(args, width=args.lines_width), _etalon(args)
    others: dict[str, Source] = {lamp.kind: lamp, etalon.kind: etalon}
    if combs and hasattr(args, f"{READING}comb"):
        raise InputError("Give either --f0 or --comb-file, not both.")
    otherwise = None
    if combs or hasattr(args, f"{READING}comb") or getattr(args, "estimate_comb", False):
        otherwise = Comb.kind
    elif _describes_etalon(args) and not args.etalon:
        otherwise = Etalon.kind
    elif _describes_lamp(args) and not args.lamp:
        otherwise = Lamp.kind
    unnamed = None
    if args.absorption or args.moving:
        if otherwise == Comb.kind or getattr(args, "profiles_only", False):
            raise InputError(
                "--absorption and --moving go with neither a comb's options nor --profiles-only."
            )
        if not args.frames:
            raise InputError("No frame is left for the templates: name it before --absorption and --moving.")
        unnamed, others[Absorption.kind] = Absorption.kind, _absorption(args)
    each_comb = iter(combs)
    return [
        Choice(flag or unnamed, otherwise, {Comb.kind: None if flag else next(each_comb, None), **others})
        for flag, _ in args.exposures
    ]


def check_all_used(args: Namespace, sources: list[Source | None]) -> None:
    """Refuse options that describe a source which shone in no frame."""
    for kind, described, options in (
        (Lamp, _describes_lamp(args), "--lines"),
        (Etalon, _describes_etalon(args), "--gap, --finesse or --cavity"),
    ):
        if described and not any(isinstance(source, kind) for source in sources):
            raise InputError(
                f"{options} is given, but no frame is of that source: name it with --{kind.kind}."
            )


def listed_lamp(args: Namespace, **further: Any) -> Lamp:
    """Return the lamp of ``--lines``. A bare word is a list's name, unless there is a file of that name."""
    names = [each for each in args.lines or [] if re.fullmatch(r"\w+", each) and not os.path.isfile(each)]
    files = [each for each in args.lines or [] if each not in names]
    given = {name: value for name in _LIST_OPTIONS if (value := getattr(args, f"lines_{name}", None))}
    if given and not files:
        raise InputError(f"--lines-{min(given)} describes a file: it needs --lines, and that names no file.")
    try:
        lamps = [Lamp.read(*files, **given)] if files else []
    except InputError as error:
        raise InputError(re.sub(f"({'|'.join(_LIST_OPTIONS)})=", r"--lines-\1=", str(error))) from error
    lamps += [Lamp.named(*names)] if names else []
    return Lamp(merged([lamp.lines for lamp in lamps]) if lamps else None, **further)


def _absorption(args: Namespace) -> Absorption:
    templates = []
    for flag in ("absorption", "moving"):
        for path, options in getattr(args, flag):
            try:
                templates.append(Absorption.read(path, moving=flag == "moving", **options))
            except InputError as error:
                advice = f" Options follow the file's name, as in {path},KEY=VALUE." * ("=" in str(error))
                raise InputError(f"--{flag} {path}: {error}{advice}") from error
    return reduce(mul, templates)


def _describes_lamp(args: Namespace) -> bool:
    return bool(args.lines) or args.lines_width is not None


def _describes_etalon(args: Namespace) -> bool:
    return any(option is not None for option in (args.gap, args.finesse, args.cavity))


def _combs(args: Namespace, known: Comb | None) -> list[Comb]:
    if not args.f0 and not args.fr:
        return []
    if not (n_frames := len(args.frames)):
        raise InputError("--f0 and --fr describe a comb, but every frame is named as a lamp or an etalon.")
    given = {"f0": args.f0, "fr": args.fr or (known and [known.fr])}
    for name, frequencies in given.items():
        if not frequencies:
            raise InputError(f"The comb's {name} is missing: give both --f0 and --fr.")
        if len(frequencies) not in (1, n_frames):
            raise InputError(
                f"--{name} has {len(frequencies)} values: give one, or one for each frame ({n_frames})."
            )
    f0, fr = (frequencies * (n_frames // len(frequencies)) for frequencies in given.values())
    return [Comb(*pair) for pair in zip(f0, fr, strict=True)]


def _etalon(args: Namespace) -> Etalon:
    if args.cavity is None:
        return Etalon(args.gap, args.finesse)
    if args.gap is not None or args.finesse is not None:
        raise InputError("--cavity holds the gap and the finesse, so give neither beside it.")
    etalon = Calibration.read(args.cavity).etalon
    if etalon is None or etalon.cavity is None:
        raise InputError(f"{args.cavity.name} has not measured an etalon's cavity.")
    return etalon
