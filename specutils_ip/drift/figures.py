"""What `Calibration.adapt` found, as a row of a table and as a line of text."""

from typing import Any

import astropy.units as u
import numpy as np

from ..calibration import Calibration
from ..frame import Frame


def figures(adapted: Calibration, frame: Frame) -> dict[str, Any]:
    """Return the row of one exposure."""
    record, mjd = adapted.meta["adapted"], frame.meta.get("mjd")
    return {
        "mjd": np.nan if mjd is None else float(mjd),
        "shift": record.get("shift", np.nan) * u.pix,
        "shift_err": record.get("shift_err", np.nan) * u.pix,
        "width_change": record["width_change"],
        "new_profiles": record["profiles"],
        "n_lines": record.get("n_lines", 0),
    }


def describe(adapted: Calibration) -> str:
    """Say what changed."""
    record = adapted.meta["adapted"]
    shift = "shift {shift:+.4f} ± {shift_err:.4f} px, " if "shift" in record else ""
    return (shift + ("width {width_change:+.2%}" if record["profiles"] else "profiles kept")).format(**record)
