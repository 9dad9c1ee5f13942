"""One exposure's drift, and the table of many."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.arrays import Array
from ..core.errors import InputError
from ..sources.comb.source import Comb

UNITS = dict.fromkeys(("drift", "drift_err", "reference_err"), u.m / u.s)


class _Reasons(dict[int, str]):
    """A dict that cannot be changed. Unlike a mapping proxy, it can be pickled and written as JSON."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A Drift is immutable: make a dict() of its skipped orders.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reasons, (dict(self),)


def _read_only(table: QTable) -> QTable:
    copy = table.copy()
    for column in copy.itercols():
        column.flags.writeable = False
    return copy


@dataclass(frozen=True, eq=False)
class Drift:
    """One exposure against a calibration, as `measure_drift` returns it.

    A positive drift means that the lines appear redshifted, which is what `Calibration.shifted` takes.
    """

    #: One row for each measured order. The manual's page on many exposures lists the columns.
    orders: QTable
    #: The comb that the exposure was taken to show. None for a lamp or an etalon.
    comb: Comb | None
    #: The exposure's name, if it has one.
    name: str = ""
    #: The start of the exposure, or NaN if it is unknown.
    mjd: float = np.nan
    #: For each order of the calibration that was not measured, the reason.
    skipped: dict[int, str] = field(default_factory=dict)
    #: Sentences about anything that deserves a look.
    notes: tuple[str, ...] = ()
    #: Each line's difference from the calibration's. A batch does not keep them.
    lines: QTable | None = None
    #: What shone: ``"comb"``, ``"lamp"`` or ``"etalon"``.
    source: str = Comb.kind

    def __post_init__(self) -> None:
        for name in ("orders", "lines"):
            if (table := getattr(self, name)) is not None:
                object.__setattr__(self, name, _read_only(table))
        object.__setattr__(self, "skipped", _Reasons(self.skipped))
        object.__setattr__(self, "notes", tuple(self.notes))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling makes arrays writable, so a copy goes through the constructor.
        return Drift, tuple(getattr(self, each.name) for each in fields(self))

    @property
    def velocity(self) -> u.Quantity:
        """The weighted mean drift of all orders."""
        return np.sum(self._weights("drift_err") * self.orders["drift"])

    @property
    def velocity_err(self) -> u.Quantity:
        """The standard deviation of `velocity`, from the noise of this exposure and of the calibration's."""
        return self._error("drift_err", "drift_err")

    @property
    def reference_err(self) -> u.Quantity:
        """The calibration's part of `velocity_err`. All exposures share it, so it does not average down."""
        return self._error("drift_err", "reference_err")

    @property
    def width_change(self) -> float:
        """The fraction by which the lines are wider than the calibration's."""
        return float(np.sum(self._weights("width_change_err") * self.orders["width_change"]))

    @property
    def width_change_err(self) -> float:
        """The standard deviation of `width_change`."""
        return float(self._error("width_change_err", "width_change_err"))

    @property
    def scatter(self) -> float:
        """The lines' rms about their order's drift, over what their errors predict."""
        return float(np.sqrt(np.average(self.orders["scatter"] ** 2, weights=self.orders["n_lines"])))

    @property
    def order_scatter(self) -> float:
        """The orders' rms about `velocity`, over what their errors predict. NaN for one order."""
        pull = ((self.orders["drift"] - self.velocity) / self.orders["drift_err"]).to_value(u.one)
        return float(np.sqrt(pull @ pull / (pull.size - 1))) if pull.size > 1 else np.nan

    @property
    def by_order(self) -> dict[int, u.Quantity]:
        """The drift of each measured order."""
        return {int(order): drift for order, drift in self.orders.iterrows("order", "drift")}

    def __repr__(self) -> str:
        return (
            f"<Drift of {self.name or 'an exposure'}: {self.velocity.value:+.3f} ± "
            f"{self.velocity_err.value:.3f} m/s from {len(self.orders)} orders>"
        )

    def _weights(self, error: str) -> Array:
        weight = np.asarray(self.orders[error]) ** -2.0
        return weight / weight.sum()

    def _error(self, weighted_by: str, error: str) -> Any:
        return np.sqrt(np.sum((self._weights(weighted_by) * self.orders[error]) ** 2))


def drift_table(drifts: Iterable[Drift], *, per_order: bool = False) -> QTable:
    """Return a table with one row for each exposure, or for each order of each exposure.

    Only the rows are kept, so ``drifts`` may be a generator of any length.
    """
    rows, names = [], []
    for number, drift in enumerate(drifts):
        f0 = np.nan if drift.comb is None else drift.comb.f0.value
        exposure = {"exposure": number, "name": drift.name, "mjd": drift.mjd, "f0": f0}
        for row in order_rows(drift) if per_order else [_overall(drift)]:
            names = [*exposure, *row, "source"]
            rows.append((*exposure.values(), *row.values(), drift.source))
    if not rows:
        raise InputError("There are no drifts to make a table of.")
    return QTable(rows=rows, names=names, units=UNITS | {"f0": u.GHz})


def order_rows(drift: Drift) -> list[dict[str, Any]]:
    """Return the rows of ``drift.orders`` as plain numbers."""
    return [dict(zip(drift.orders.colnames, row, strict=True)) for row in drift.orders.as_array().tolist()]


def _overall(drift: Drift) -> dict[str, Any]:
    return {
        "drift": drift.velocity.value,
        "drift_err": drift.velocity_err.value,
        "reference_err": drift.reference_err.value,
        "width_change": drift.width_change,
        "width_change_err": drift.width_change_err,
        "scatter": drift.scatter,
        "order_scatter": drift.order_scatter,
        "n_lines": int(drift.orders["n_lines"].sum()),
        "n_orders": len(drift.orders),
        "paired": bool(drift.orders["paired"].all()),
    }
