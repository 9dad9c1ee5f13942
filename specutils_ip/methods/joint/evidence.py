"""All that the rounds of learning ask of one order. It stays with one worker from the first to the last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from ...core.arrays import Array, Booleans
from ...settings import Settings
from ...sources.records import SourceOrder
from ..interface import OrderFit
from .absorbed import AbsorbedExposure
from .basis import Basis
from .forward import Exposure
from .lines import measure
from .pooling import Posterior
from .posterior import Likelihood
from .stages import Stage
from .tabulate import tabulate, with_blur_error
from .ties import FreeLines


@dataclass(eq=False)
class OrderEvidence:
    """The exposures of one order, and their fits."""

    orders: Sequence[SourceOrder]
    basis: Basis
    settings: Settings

    @cached_property
    def _exposures(self) -> list[Exposure | AbsorbedExposure]:
        return [
            (AbsorbedExposure if order.absorbed else Exposure)(order, self.basis) for order in self.orders
        ]

    def _periodic(self) -> dict[int, Exposure]:
        numbered = enumerate(self._exposures)
        return {n: each for n, each in numbered if isinstance(each, Exposure) and each.source_model.periodic}

    def linearise(self, start: tuple[Array, Booleans], stage: Stage) -> Likelihood:
        """Return the likelihood of all exposures around some coefficients, for the active shapes."""
        return reduce(add, (each.linearise(*start, stage) for each in self._exposures))

    def follow(self, mean: Array) -> int:
        """Move each exposure's other parameters to suit new coefficients, and return the number of lines."""
        return sum(each.follow(mean) for each in self._exposures)

    def free_lines(self, mean: Array) -> dict[int, FreeLines]:
        """Return where periodic lines would lie if they were free, by the number of their exposure."""
        return {number: each.free_lines(mean) for number, each in self._periodic().items()}

    def restart(self, centres: dict[int, Array], basis: Basis) -> None:
        """Take new centres for some periodic sources, and the basis after it was aligned."""
        self.basis = basis
        for each in self._exposures:
            each.basis = basis
        for number, centre in centres.items():
            self._periodic()[number].tie_to(centre)

    def finish(self, posterior: Posterior, centre: str) -> OrderFit:
        """Centre and tabulate the profiles, and free the lines."""
        whole_line = self.settings.pedestal == "profile"
        periodic = list(self._periodic().values())
        pull = periodic[0].pull if periodic else None
        profiles = tabulate(self.basis, posterior, self.orders, centre, whole_line, pull)
        if comb := next((each.model for each in periodic if each.source_model.pedestal), None):
            profiles.properties["background_roughness"] = np.full(profiles.pixel.size, comb.roughness)
            profiles = replace(
                profiles, fringes=np.zeros(0) if comb.frequencies is None else comb.frequencies
            )
        if blur_err := min(each.blur_err for each in self._exposures):
            profiles = with_blur_error(profiles, blur_err)
        orders = [each.final_order(posterior.covariance) for each in self._exposures]
        del self._exposures
        return OrderFit(
            profiles,
            [measure(order, profiles, self.settings, revisions=0) for order in orders],
            centre=centre,
        )
