"""Identifying the lines of all exposures. Lamps find their own solution, so they go first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..core.arrays import Array
from ..core.errors import InputError
from ..settings import Settings
from ..sources.interface import Unsolved
from .exposures import Exposure


class Identification:
    """Keeps the best wavelengths that are known, from the first frame's ``hint`` or from a lamp.

    Attributes
    ----------
    found : dict of arrays
        The wavelengths of the orders that a lamp has solved.
    notes : list of str
        Why there is no solution, if there is neither one nor a hint.
    """

    def __init__(self, exposures: Sequence[Exposure], hint: Mapping[int, Array], settings: Settings) -> None:
        self.exposures, self.hint, self.settings = exposures, hint, settings
        self.found: dict[int, Array] = {}
        self.notes: list[str] = []
        self._leader = next((each for each in exposures if each.solves), None)
        self._insisted = settings.wavelength_range or settings.known_lines
        if self._leader is None and (self._insisted or settings.exclude):
            raise InputError("wavelength_range, known_lines and exclude need a lamp with a line list.")

    @property
    def wavelengths(self) -> dict[int, Array]:
        """Each order's best wavelengths."""
        return {**self.hint, **self.found}

    def identify(self, pending: Sequence[Exposure], *, final: bool) -> None:
        """Identify these exposures' lines.

        Until this is ``final``, a lamp alone need not be solved: its blends may yet be resolved by the fit.
        """
        errors = {each: error for each in pending if each.solves and (error := self._solve(each))}
        if self.found:
            # A poor lamp may be solved from a rich one that comes after it.
            errors = {each: error for each in errors if (error := self._solve(each))}
        others = [each for each in pending if not each.solves]
        if errors and (final or (others and not self.found)):
            reason = next(iter(errors.values()))
            if self.hint or self.found or self._insisted:
                raise reason
            self.notes = [f"{reason} There are only profiles in pixels."]
        for each in others:
            each.identify(self.wavelengths, self.settings)

    def _solve(self, exposure: Exposure) -> Unsolved | None:
        """Identify one lamp's lines, or return why that failed."""
        settings = self.settings if exposure is self._leader else replace(self.settings, known_lines=None)
        before = exposure.survey
        try:
            exposure.identify(self.wavelengths, settings)
        except Unsolved as error:
            return error
        if before.wavelengths:
            # Only the first pass compared the lines with the frame's own wavelengths.
            exposure.survey = replace(
                exposure.survey, velocity=before.velocity, notes=before.notes, odds=before.odds
            )
        self.found |= exposure.survey.wavelengths
        return None
