"""The result of calibrating one or more exposures."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, is_dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..core.arrays import SPEED_OF_LIGHT
from ..core.checks import check_type
from ..core.errors import CalibrationWarning, InputError
from ..core.runner import Runner
from ..dispersion.solution import Solution
from ..frame import Frame
from ..methods import TRAITS, Traits
from ..profiles.grid import ProfileGrid, VelocityGrid
from ..profiles.profile import Profile
from ..profiles.table import ProfileTable
from ..settings import Settings
from ..sources.absorption.source import Absorption
from ..sources.comb.source import Comb
from ..sources.etalon.source import Etalon
from ..sources.interface import Source
from . import placement
from .compatibility import COMPARED_EVERY, blaze_concerns, check_wavelengths, matching_rows
from .exposures import one_source
from .measurement import Measurement, measure

if TYPE_CHECKING:
    import gwcs
    from specutils import SpectrumList

    from ..modeling import EmpiricalIP1D


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Profiles, line positions and wavelength solutions, as `calibrate` returns them.

    The arrays of the profiles and of the solutions are read-only.
    """

    #: One row per measured line. The manual's page on calibrating lists the columns.
    lines: QTable
    #: The modes within the lit range that could not be measured, each with its flag.
    missing_lines: QTable
    #: For each order, its profiles in pixels.
    profiles: dict[int, ProfileGrid]
    #: For each order, its wavelength solution. Empty if the frame had no wavelengths.
    solutions: dict[int, Solution]
    #: For each order that was not calibrated, the reason.
    skipped: dict[int, str]
    #: The pixels at which the solutions may jump.
    seams: tuple[float, ...]
    #: For each seam, zero if its step is sharp, and otherwise the pixels (one sigma) that it is spread over.
    seam_widths: tuple[float, ...]
    #: The comb of the first exposure that has one.
    comb: Comb | None
    #: What the calibration was made with.
    settings: Settings
    #: The labels of all the frame's rows.
    rows: tuple[int, ...]
    #: The length of a row.
    n_pixels: int
    #: For each order, the profiles in km/s that ``method="stack"`` also makes.
    velocity_profiles: dict[int, ProfileGrid] = field(default_factory=dict)
    #: Sentences about anything that deserves a look.
    notes: tuple[str, ...] = ()
    #: The instrument, the inputs with their checksums, and the package versions.
    meta: dict[str, Any] = field(default_factory=dict)
    #: The source of each exposure. None is a comb whose frequencies are not known.
    sources: tuple[Source | None, ...] = ()

    def __post_init__(self) -> None:
        in_velocity = {k: VelocityGrid.of(grid) for k, grid in self.velocity_profiles.items()}
        object.__setattr__(self, "velocity_profiles", in_velocity)
        # Profiles keep splines of their tables, and copies share the sources, so a change would go astray.
        _lock((self.profiles, self.velocity_profiles, self.solutions, self.sources))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def orders(self) -> list[int]:
        """The orders that were calibrated."""
        return list(self.profiles)

    @property
    def method(self) -> str:
        """The name of the method."""
        return self.settings.method

    @property
    def etalon(self) -> Etalon | None:
        """The etalon, if there was one. Its ``cavity`` holds the measured gap and finesse."""
        return next((source for source in self.sources if isinstance(source, Etalon)), None)

    @property
    def absorbers(self) -> QTable:
        """The ``depth``, ``velocity`` and errors of each template, indexed by ``name``.

        They are those of the first exposure in absorption. Velocities are in the spectrograph's frame and
        positive to the red, and zero for a template at rest.
        """
        found: dict[str, Any] = next(
            (each["absorbers"] for each in self.meta.get("exposures", []) if "absorbers" in each), {}
        )
        # A file keeps its keys in no sequence.
        names = next((each.names for each in self.sources if isinstance(each, Absorption)), ())
        found = {name: found[name] for name in names if name in found}
        table = QTable({"name": np.array(list(found), dtype=str)})
        for name in ("depth", "depth_err", "velocity", "velocity_err"):
            values = np.array([figures[name] for figures in found.values()], dtype=float)
            table[name] = values * u.m / u.s if "velocity" in name else values
        table.add_index("name")
        return table

    @property
    def traits(self) -> Traits:
        """What kind of method that is."""
        return TRAITS[self.method]

    @property
    def pedestal_share(self) -> dict[int, float]:
        """For each order, the pedestal's median share of a line's light. Only ``"joint"`` measures it."""
        return {
            order: float(np.median(grid.properties["pedestal_share"]))
            for order, grid in self.profiles.items()
            if "pedestal_share" in grid.properties
        }

    def wcs(self, order: int) -> "gwcs.WCS":
        """Return the order's WCS, from pixel to vacuum wavelength in ångströms."""
        return placement.wcs_of(self.solution(order))

    def coverage(self, order: int) -> tuple[float, float]:
        """Return the pixels between which the lines cover the order. Beyond them all is extrapolated."""
        self._profiles(order)
        if order in self.solutions:
            return self.solutions[order].coverage
        pixel = self.lines["pixel"][(self.lines["order"] == order) & self.lines["used"]]
        return float(pixel.min()), float(pixel.max())

    def wavelength_error(
        self, order: int, pixel: ArrayLike | None = None, *, centre: bool = True
    ) -> u.Quantity:
        """Return the standard deviation of the wavelength solution, as a velocity.

        Parameters
        ----------
        order : int
            The order.
        pixel : array, optional
            Where. The default is every pixel.
        centre : bool
            Whether to include the error of the profile's own centre. That part cancels for a line that
            is fitted through `ip`. What the error of the profile's shape adds for a resolved line is
            always included.
        """
        solution, grid = self.solution(order), self.profiles[order]
        at = np.arange(self.n_pixels) if pixel is None else self.on_detector(pixel)
        error = solution.uncertainty(at)
        if self.settings.seams is None:
            # A seam that was found, not given, may truly lie anywhere between the nearest lines.
            doubt = grid.at(self.n_pixels / 2).fwhm / 2 + self.n_pixels / np.sum(self.lines["exposure"] == 0)
            near = np.abs(at[..., None] - np.array(self.seams)) < doubt
            error = np.hypot(error, 0.3 * (near & np.equal(self.seam_widths, 0)) @ np.abs(solution.steps))
        names = ("resolved_err", "centre_err") if centre else ("resolved_err",)
        if shape := [grid.mix(grid.properties[name], at) for name in names if name in grid.properties]:
            error = np.hypot(error, np.max(shape, axis=0))
        return np.abs(error * solution.dispersion(at) / solution.wavelength(at) * SPEED_OF_LIGHT) * u.m / u.s

    @overload
    def ip(self, order: int) -> ProfileTable: ...  # type: ignore[overload-overlap]

    @overload
    def ip(
        self, order: int | None = None, *, pixel: Any = None, wavelength: u.Quantity | None = None
    ) -> "EmpiricalIP1D": ...

    def ip(self, order: int | None = None, *, pixel: Any = None, wavelength: u.Quantity | None = None) -> Any:
        """Return the profile at one place as a model of unit height, or the profiles along an order.

        Parameters
        ----------
        order : int, optional
            The order. With a wavelength, the default is its `best_order`.
        pixel : float or `~astropy.units.Quantity`, optional
            A position, for a model on the pixel axis.
        wavelength : `~astropy.units.Quantity`, optional
            A vacuum wavelength in the spectrograph's frame, or a frequency, for a model on that axis.

        Returns
        -------
        `~specutils_ip.EmpiricalIP1D` or `~specutils_ip.ProfileTable`
            With no place given, the table, in which `~specutils_ip.Convolved1D` follows the order.
        """
        if pixel is not None and (wavelength is not None or np.ndim(pixel) != 0):
            raise InputError("Give one place for the profile: either a pixel or a wavelength.")
        if order is None and wavelength is None:
            raise InputError("Give an order or a wavelength for the profile.")
        order = self.best_order(wavelength) if order is None else order
        if pixel is None and wavelength is None:
            return placement.profiles_along(self, order)
        from ..modeling import EmpiricalIP1D

        if wavelength is not None:
            return EmpiricalIP1D(placement.profile_at(self, order, wavelength), 1.0, wavelength)
        profile = self._profiles(order).at(float(self.on_detector(pixel)))
        offset = profile.grid << u.pix if isinstance(pixel, u.Quantity) else profile.grid
        return EmpiricalIP1D(Profile(offset, profile.value, profile.error, in_pixels=True), 1.0, pixel)

    def best_order(self, wavelength: u.Quantity) -> int:
        """Return the order in which a vacuum wavelength lies farthest from the ends of the `coverage`."""
        return placement.best_order(self, wavelength)

    def apply(self, frame: Frame, *, deblaze: bool = True, ascending: bool | None = None) -> "SpectrumList":
        """Return the frame's calibrated orders, each with its WCS.

        Parameters
        ----------
        frame : `~specutils_ip.Frame`
            The exposure.
        deblaze : bool
            Whether to divide the flux by the frame's blaze, if it has one.
        ascending : bool, optional
            True reverses the orders whose wavelengths fall, as most of specutils needs. Such a spectrum has
            ``meta["reversed"]``, and its WCS and ``meta["coverage"]`` count pixels from the other end.
            False keeps the detector's pixel order. So does the default, which warns of falling orders.
        """
        from .spectra import calibrated_spectra

        return calibrated_spectra(self, frame, deblaze, ascending)

    def measure(
        self,
        frame: Frame,
        source: Source | None = None,
        *,
        comb: Comb | None = None,
        workers: int | None = None,
    ) -> QTable:
        """Return the `lines` table of another exposure, fitted with these profiles.

        Its residuals are against these solutions, so they show the drift. The source is the one given, under
        either name, or else the frame's or this calibration's. ``meta["skipped"]`` lists the dark orders.
        """
        measurement = self.measurement(frame, one_source(source, comb), self.orders, Runner(workers))
        for note in (*measurement.notes, *blaze_concerns(frame, self.meta)):
            warnings.warn(note, CalibrationWarning, stacklevel=2)
        return measurement.table()

    def model(
        self, frame: Frame, order: int, source: Source | None = None, *, comb: Comb | None = None
    ) -> QTable:
        """Return one order of an exposure, pixel by pixel, beside its fitted background and model."""
        self._profiles(order)
        return self.measurement(frame, one_source(source, comb), [order], Runner(1)).pixels(order)

    def transmission(
        self, frame: Frame, source: Source | None = None, *, workers: int | None = None
    ) -> dict[str, np.ndarray]:
        """Return the fitted transmission of each template, in the frame's shape, to divide the flux by.

        It is the model with all templates over the model without that one, and NaN where none was fitted.
        """
        measurement, rows = self.measurement(frame, source, self.orders, Runner(workers)), self.rows_of(frame)
        if not isinstance(measurement.source, Absorption):
            raise InputError("Only an Absorption has a transmission: give it as the source.")
        found = {name: np.full(frame.shape, np.nan) for name in measurement.source.names}
        for order, each in measurement.detections.items():
            own = each.order.absorbed.transmission if each.order.absorbed else {}
            for name, whole in found.items():
                whole[rows[order]] = own.get(name, 1 + 0 * measurement.fits[order].model)
        return found

    def check(self, frame: Frame, source: Source | None = None, *, workers: int | None = None) -> Any:
        """Return how well this calibration predicts an exposure that it has not seen, beside a Gaussian.

        The result is a `~specutils_ip.diagnostics.check.Check`, which prints as a short table.
        """
        from ..diagnostics.check import check

        return check(self, frame, source, workers)

    def adapt(
        self, frame: Frame, source: Source | None = None, *, workers: int | None = None
    ) -> "Calibration":
        """Return the calibration of another exposure, changed from this one as far as that demands.

        One sky line gives a shift. More also give a stretch and, if they surely differ from these profiles,
        a width and a shape. The errors include this calibration's. `lines` describes the new exposure, and
        ``meta["adapted"]`` the change.

        Parameters
        ----------
        frame : `~specutils_ip.Frame`
            The exposure, from the same detector and fibre.
        source : source, optional
            What it shows, such as ``Lamp.named("OH_NIRES")``. The default is as for `measure_drift`.
        workers : int, optional
            The number of processes. The result does not depend on it.
        """
        from ..drift.adapt import adapt

        adapted = adapt(self, frame, source, workers)
        for note in adapted.notes:
            warnings.warn(note, CalibrationWarning, stacklevel=2)
        return adapted

    def shifted(self, drift: u.Quantity | Mapping[int, u.Quantity]) -> "Calibration":
        """Return the calibration of an exposure whose lines appear redshifted, or lie higher, by ``drift``.

        ``drift`` is a velocity or a number of pixels (``2 * u.pix``), or one for each order. Flexure moves
        a spectrum by pixels. `lines` still describes the original exposure.
        """
        solutions, totals = {}, dict[str, dict[int, float]]()
        for order in self.orders:
            given = drift.get(order) if isinstance(drift, Mapping) else drift
            known = isinstance(given, u.Quantity) and given.unit.is_equivalent(("m/s", "pix"))
            if given is None or not (known and given.isscalar and np.isfinite(given)):
                raise InputError(
                    f"The drift of order {order} must be a finite velocity, or pixels, not {given!r}."
                )
            if given.unit.is_equivalent("pix"):
                name, amount = "shift", float(given.to_value("pix"))
                if abs(amount) > self.n_pixels / 10:
                    raise InputError(f"A shift of {amount:g} pixels is too far to extrapolate the solution.")
                solutions[order] = self.solution(order).moved(amount)
            else:
                name, amount = "drift", float(given.to_value("m/s"))
                solutions[order] = self.solution(order).scaled(1 / (1 + amount / SPEED_OF_LIGHT))
            total = totals.setdefault(name, dict(self.meta.get(name, {})))
            total[order] = total.get(order, 0.0) + amount
        # Sources are immutable, and an etalon's cavity equals only itself, so they alone are not copied.
        copy = deepcopy(replace(self, solutions={}, sources=(), meta=self.meta | totals))
        return replace(copy, solutions=solutions, sources=self.sources)

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write an ASDF file, whole or not at all."""
        from ..io.asdf.files import write_calibration

        write_calibration(self, path, overwrite)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Calibration":
        """Read a file that `write` wrote."""
        from ..io.asdf.files import read_calibration

        return read_calibration(path)

    def __repr__(self) -> str:
        from ..diagnostics.summary import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from ..diagnostics.summary import summary_html

        return summary_html(self)

    def _profiles(self, order: int) -> ProfileGrid:
        if order in self.skipped:
            raise InputError(f"Order {order} was not calibrated: {self.skipped[order]}.")
        if order not in self.profiles:
            raise InputError(f"There is no order {order}: the calibrated orders are {self.orders}.")
        return self.profiles[order]

    def solution(self, order: int) -> Solution:
        """Return the order's entry in `solutions`, or refuse with the reason why there is none."""
        self._profiles(order)
        if not self.solutions:
            raise InputError("This calibration has only profiles in pixels: its frame had no wavelengths.")
        return self.solutions[order]

    def on_detector(self, pixel: Any) -> Any:
        """Return positions as bare numbers of pixels, or refuse those that are off the detector."""
        if isinstance(pixel, u.Quantity) and pixel.unit != u.pix:
            raise InputError(f"pixel must be a number of pixels, not a quantity in {pixel.unit}.")
        at = np.asarray(pixel, dtype=float)
        if not np.all((at >= -0.5) & (at <= self.n_pixels - 0.5)):
            raise InputError(
                f"pixel must lie on the detector, from 0 to {self.n_pixels - 1}, not at {pixel}."
            )
        return at

    def rows_of(self, frame: Frame) -> dict[int, int]:
        """Return the frame's row for each order, or refuse a frame from another detector."""
        rows = matching_rows(frame, self.rows, self.n_pixels, self.meta)
        if frame.vacuum_wavelength is not None and self.solutions:
            pixel = np.arange(0, self.n_pixels, COMPARED_EVERY)
            check_wavelengths(
                frame.vacuum_wavelength.value[[rows[order] for order in self.orders]][:, pixel],
                np.array([self.solutions[order].wavelength(pixel) for order in self.orders]),
            )
        return rows

    def measurement(
        self, frame: Frame, source: Source | None, orders: list[int], runner: Runner
    ) -> Measurement:
        """Fit some orders of an exposure. `measure` and `model` give the result as tables."""
        return measure(self, frame, source, orders, runner)


def require_wavelengths(calibration: Calibration, purpose: str) -> None:
    """Refuse a calibration that has only profiles."""
    check_type(calibration, Calibration)
    if not calibration.solutions:
        raise InputError(f"Wavelengths are needed for {purpose}, and this calibration has only profiles.")


def _lock(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_dataclass(value):
        _lock(vars(value))
    elif isinstance(value, Mapping | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            _lock(each)
