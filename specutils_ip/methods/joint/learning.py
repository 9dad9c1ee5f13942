"""The rounds in which the joint method alternates between the orders and the whole detector."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.runner import Runner, Steps
from ...core.workers import Step
from ...dispersion.periodic import tied_centres
from ...dispersion.seams import Seams
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import SourceOrder
from ..interface import OrderFit
from .basis import Basis
from .centres import too_flat
from .evidence import OrderEvidence
from .pooling import DetectorPrior, Posterior
from .posterior import Likelihood
from .start import Start

#: A lamp's further rounds lower the chi-squared of held-out lines on HRS and APF by about a tenth.
_ROUGH_ROUNDS, _LAMP_ROUNDS, _MAX_ROUNDS, _PRIOR_UPDATES = 2, 3, 4, 2
#: The gain in chi-squared per line below which a round is the last.
_SETTLED = 0.3
_LEARNING = "Learning profiles"


def learn(
    orders: Mapping[int, Sequence[SourceOrder]],
    settings: Settings,
    runner: Runner,
    earlier: Mapping[int, ProfileGrid] | None = None,
) -> dict[int, OrderFit]:
    """Learn the profiles of all orders together, then fit every line freely.

    Given ``earlier`` profiles, only their change is learned, and nothing is returned unless that is sure.
    """
    basis = Basis([order for exposures in orders.values() for order in exposures], settings.support)
    with runner.keeping({k: OrderEvidence(each, basis, settings) for k, each in orders.items()}) as steps:
        fit = _DetectorFit(orders, basis, settings, steps, earlier)
        # A lamp alone holds its lines' widths a round longer, until a row unlike the others has its own.
        longer = int(not basis.any_periodic)
        for _ in range(_ROUGH_ROUNDS + longer):
            fit.improve(rough=True)
        fit.align(fit.retie())
        # A lamp's blends and widths settle only by degrees, and its many faint lines would hide that.
        for _ in range(_LAMP_ROUNDS - longer if basis.defining.hidden_lines else 0):
            fit.improve(rough=False)
        for _ in range(_MAX_ROUNDS):
            if fit.improve(rough=False) < _SETTLED:
                break
        return fit.finish()


class _DetectorFit:
    def __init__(
        self,
        orders: Mapping[int, Sequence[SourceOrder]],
        basis: Basis,
        settings: Settings,
        steps: Steps,
        earlier: Mapping[int, ProfileGrid] | None,
    ) -> None:
        self.orders, self.basis, self.settings, self._steps = orders, basis, settings, steps
        groups = [exposures[0].group for exposures in orders.values()]
        self.priors = {group: DetectorPrior(basis, groups.count(group)) for group in set(groups)}
        self._earlier, self.start = earlier, Start(basis, list(orders), earlier)
        #: The coefficients of the orders that have not failed.
        self.means: dict[int, Array] = dict(self.start.base)
        self.likelihoods: dict[int, Likelihood] = {}

    def _ask(self, step: Step, arguments: Mapping[int, Any], description: str) -> dict[int, Any]:
        """Call a method of each order's `OrderEvidence`, and forget the orders that fail."""
        results = self._steps(step, {label: arguments[label] for label in self.means}, description)
        self.means = {label: self.means[label] for label in results}
        return results

    def improve(self, rough: bool) -> float:
        """Take one Gauss-Newton step in all profiles, and return its gain in chi-squared per line."""
        starts = {k: (mean, self.priors[self.orders[k][0].group].active) for k, mean in self.means.items()}
        # On a large detector, two sets of likelihoods at once would set the peak of memory.
        self.likelihoods.clear()
        self.likelihoods = self._ask(partial(OrderEvidence.linearise, rough=rough), starts, _LEARNING)
        before = dict(self.means)
        # A periodic source's rough fit would mislead the prior. A lamp's profile needs its freedom early,
        # before the lines' own widths are let go.
        updates = int(not self.basis.any_periodic) if rough else _PRIOR_UPDATES
        for prior, members, evidence, position in self._groups():
            for _ in range(updates):
                prior.learn(evidence, position)
            for label, change in zip(members, prior.means(evidence, position), strict=True):
                self.means[label] = self.start.base[label] + self.start.unit * change
        gains = []
        for label, n_lines in self._ask(OrderEvidence.follow, self.means, _LEARNING).items():
            step = self.means[label] - before[label]
            gains.append(step @ self.likelihoods[label].normal @ step / n_lines)
        return float(np.median(gains)) if gains else 0.0

    def _groups(self) -> Iterator[tuple[DetectorPrior, list[int], list[Likelihood], Array]]:
        """Yield each group's prior, with its orders, their likelihoods and their rows' positions."""
        for group, prior in self.priors.items():
            if members := [label for label in self.likelihoods if self.orders[label][0].group == group]:
                position = np.array([self.orders[label][0].position for label in members])
                yield (
                    prior,
                    members,
                    [self.start.of_change(k, self.likelihoods[k]) for k in members],
                    position,
                )

    def retie(self) -> dict[int, dict[int, Array]]:
        """Return the periodic lines' centres on a dispersion relation with the seams and finer bends."""
        found = self._ask(OrderEvidence.free_positions, self.means, "Locating seams")
        centres: dict[int, dict[int, Array]] = {label: {} for label in found}
        if periodic := [(label, number) for label, each in found.items() for number in each]:
            seams = None if self.settings.seams is None else Seams.sharp(self.settings.seams)
            tied = tied_centres([found[label][number] for label, number in periodic], seams)
            for (label, number), centre in zip(periodic, tied, strict=True):
                centres[label][number] = centre
        return centres

    def align(self, centres: Mapping[int, dict[int, Array]]) -> None:
        """Give the ways in which the profile turns out to vary most of the freedom, and start from there."""
        if self.means:
            means = self.basis.align(np.array(list(self.means.values())))
            self.means = dict(zip(self.means, means, strict=True))
            self.start = Start(self.basis, list(self.means), self._earlier)
            self._ask(partial(OrderEvidence.restart, basis=self.basis), centres, _LEARNING)

    def finish(self) -> dict[int, OrderFit]:
        """Return each order's profiles and lines."""
        if not self.means:
            return {}
        covariances = {
            label: covariance * np.outer(self.start.unit, self.start.unit)
            for prior, members, evidence, position in self._groups()
            for label, covariance in zip(members, prior.covariances(evidence, position), strict=True)
        }
        if not self.start.is_refuted(self.likelihoods, self.means, covariances):
            return {}
        self.likelihoods.clear()
        posteriors = {label: Posterior(mean, covariances[label]) for label, mean in self.means.items()}
        centre = self.settings.centre or "anderson-king"
        if centre == "anderson-king" and too_flat(self.basis, list(self.means.values())):
            centre = "half-maximum"
        return self._ask(partial(OrderEvidence.finish, centre=centre), posteriors, "Fitting lines")
