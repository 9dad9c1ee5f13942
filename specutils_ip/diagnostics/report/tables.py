"""The report's tables, as text."""

from dataclasses import asdict, dataclass
from typing import Any

from astropy.table import QTable

from ...calibration import Calibration
from ...core.wording import number, printable
from ..plots.axes import label, with_unit
from ..statistics import describe, line_statistics, mode_pairs, order_statistics, profile_shapes
from ..statistics.columns import bare

#: What the verdict or another row says already.
_TOLD = ("files", "skipped", "noise", "offset_m_s")
_FIGURES = {
    "mean": "Mean",
    "std": "Standard deviation",
    "median": "Median",
    "mad": "MAD",
    "p16": "16%",
    "p84": "84%",
    "p95": "95%",
}


@dataclass(frozen=True)
class TextTable:
    """A header and rows of cells."""

    header: list[str]
    rows: list[list[str]]


def tables(calibration: Calibration, held_out: QTable | None) -> dict[str, TextTable]:
    """Return the table under each heading."""
    return {"Statistics": _distributions(calibration, held_out), "Orders": _orders(calibration)}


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


def _distributions(calibration: Calibration, held_out: QTable | None) -> TextTable:
    parts, shapes = [line_statistics(calibration)], profile_shapes(calibration)
    if held_out is not None:
        parts.append(describe(held_out, "held_out"))
    if calibration.solutions:
        parts.append(describe(mode_pairs(calibration), "difference"))
    parts.append(
        describe(
            shapes,
            [k for k in ("fwhm", "resolving_power", "asymmetry", "profile_error") if k in shapes.colnames],
        )
    )
    rows = [
        [with_unit(row["description"], row["unit"]), f"{row['count']:,}", *(number(row[k]) for k in _FIGURES)]
        for part in parts
        for row in part
        if row["count"]
    ]
    return TextTable(["Quantity", "Count", *_FIGURES.values()], rows)


def _orders(calibration: Calibration) -> TextTable:
    table = order_statistics(calibration)
    styles = {
        "order": "{:.0f}",
        "lines": "{:,.0f}",
        "used": "{:,.0f}",
        "coverage": "{:.0%}",
        "wavelength": "{:.1f}",
    }
    columns = [list(map(styles[k].format if k in styles else number, bare(table, k))) for k in table.colnames]
    return TextTable(
        [label(table, name) for name in table.colnames], [list(row) for row in zip(*columns, strict=True)]
    )
