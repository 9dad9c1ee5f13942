"""The report's tables, as text."""

from dataclasses import asdict
from typing import Any

import numpy as np
from astropy.table import QTable

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.wording import number, printable
from ..plots.axes import label, with_unit
from ..statistics import describe, line_quantities, mode_pairs, order_statistics, profile_shapes
from ..statistics.columns import bare, lines_of, main_source, median
from ..statistics.units import suited

#: What the verdict or another row says already.
_TOLD = ("files", "skipped", "noise", "offset_m_s", "absorbers")
_LINES_LISTED = 25
_FIGURES = {
    "mean": "Mean",
    "std": "Standard deviation",
    "median": "Median",
    "mad": "MAD",
    "p16": "16%",
    "p84": "84%",
    "p95": "95%",
}
#: The cells under each heading.
TextTable = dict[str, list[str]]


def tables(calibration: Calibration, held_out: QTable | None) -> dict[str, TextTable]:
    """Return the table under each heading."""
    found = {"Statistics": _distributions(calibration, held_out)}
    source = main_source(calibration)
    if calibration.solutions and source.has_lines and not source.periodic:
        found = {"Brightest lines": _brightest(calibration)} | found
    return found | ({"Orders": _orders(calibration)} if len(calibration.orders) > 1 else {})


def provenance(calibration: Calibration) -> list[tuple[str, str]]:
    """Return the inputs, the settings and the versions, as labelled text."""
    rows = []
    for count, exposure in enumerate(calibration.meta.get("exposures", [])):
        rows.append((f"Exposure {count}", _listed({k: v for k, v in exposure.items() if k not in _TOLD})))
        rows += [("File", _listed(file)) for file in exposure.get("files", [])]
    rows.append(("Settings", _listed(asdict(calibration.settings))))
    rows.append(("Versions", _listed(calibration.meta.get("versions", {}))))
    return rows


def _listed(values: dict[str, Any]) -> str:
    return printable("; ".join(f"{name}: {value}" for name, value in values.items() if value is not None))


def _brightest(calibration: Calibration) -> TextTable:
    lines = lines_of(calibration)
    lines = lines[np.argsort(-bare(lines, "flux"))[:_LINES_LISTED]]
    lines.sort("measured_wavelength")
    listed, measured = bare(lines, "wavelength"), bare(lines, "measured_wavelength")
    error = bare(lines, "residual_err") / SPEED_OF_LIGHT * listed
    # Enough decimals for two digits of a typical error.
    decimals = int(np.clip(1 - np.floor(np.log10(np.nan_to_num(median(error), nan=0.1))), 2, 5))

    def cells(values: Array, style: str = f".{decimals}f") -> list[str]:
        return [format(value, style) if np.isfinite(value) else "" for value in values]

    return {
        "Species": list(map(printable, lines["species"])),
        "Listed (Å, vacuum)": cells(listed),
        "Measured (Å)": cells(measured),
        "Residual (Å)": cells(measured - listed),
        "Error (Å)": cells(error),
        **({"Order": cells(bare(lines, "order"), ".0f")} if len(calibration.orders) > 1 else {}),
        "Pixel": cells(bare(lines, "pixel"), ".2f"),
        "Flux": list(map(number, bare(lines, "flux"))),
        "Status": [flag or "used" for flag in lines["flag"]],
    }


def _distributions(calibration: Calibration, held_out: QTable | None) -> TextTable:
    parts, shapes = [describe(suited(calibration, line_quantities(calibration)))], profile_shapes(calibration)
    if held_out is not None:
        parts.append(describe(held_out, "held_out"))
    if calibration.solutions:
        parts.append(describe(suited(calibration, mode_pairs(calibration)), "difference"))
    measures = [k for k in ("fwhm", "resolving_power", "asymmetry", "profile_error") if k in shapes.colnames]
    rows = [row for part in (*parts, describe(shapes, measures)) for row in part if row["count"]]
    return {
        "Quantity": [with_unit(row["description"], row["unit"]) for row in rows],
        "Count": [f"{row['count']:,}" for row in rows],
        **{heading: [number(row[name]) for row in rows] for name, heading in _FIGURES.items()},
    }


def _orders(calibration: Calibration) -> TextTable:
    table = order_statistics(calibration)
    table = suited(calibration, table) if "wavelength" in table.colnames else table
    styles = {
        "order": "{:.0f}",
        "lines": "{:,.0f}",
        "used": "{:,.0f}",
        "coverage": "{:.0%}",
        "wavelength": "{:.1f}",
    }
    return {
        label(table, name): list(map(styles[name].format if name in styles else number, bare(table, name)))
        for name in table.colnames
    }
