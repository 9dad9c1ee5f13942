"""What `Calibration.adapt` found, as a row of a table and as a line of text."""

from typing import Any

import astropy.units as u
import numpy as np

from ..calibration import Calibration
from ..frame import Frame
from ..sources.absorption.source import Absorption


def figures(adapted: Calibration, frame: Frame) -> dict[str, Any]:
    """Return the row of one exposure."""
    record, mjd = adapted.meta["adapted"], frame.meta.get("mjd")
    row = {
        "mjd": np.nan if mjd is None else float(mjd),
        "shift": record.get("shift", np.nan) * u.pix,
        "shift_err": record.get("shift_err", np.nan) * u.pix,
        "width_change": record["width_change"],
        "new_profiles": record["profiles"],
        "n_lines": record.get("n_lines", 0),
    }
    for name, moving, found in _templates(adapted):
        row[f"{name}_depth"] = found.get("depth", np.nan)
        prefix = f"{name}_" if "velocity" in row else ""
        for figure in ("velocity", "velocity_err") if moving else ():
            row[prefix + figure] = found.get(figure, np.nan) * u.m / u.s
    return row


def describe(adapted: Calibration) -> str:
    """Say what changed."""
    record = adapted.meta["adapted"]
    shift = "shift {shift:+.4f} ± {shift_err:.4f} px, " if "shift" in record else ""
    text = (shift + ("width {width_change:+.2%}" if record["profiles"] else "profiles kept")).format(**record)
    for name, moving, found in _templates(adapted):
        text += f"; {name}: " + (f"depth {found['depth']:.3f}" if found else "not fitted")
        if moving and found:
            text += ", velocity {velocity:+.1f} ± {velocity_err:.1f} m/s".format(**found)
    return text


def _templates(adapted: Calibration) -> list[tuple[str, bool, dict[str, Any]]]:
    """Return each template's name, whether it moves, and what was fitted of it."""
    source, found = adapted.sources[0], adapted.meta["exposures"][0].get("absorbers", {})
    templates = source.templates if isinstance(source, Absorption) else ()
    return [(each.name, each.moving, found.get(each.name, {})) for each in templates]
