"""The rounds in which the joint method alternates between the orders and the whole detector."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, Booleans
from ...core.runner import Runner, Steps
from ...core.workers import Step
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import SourceOrder
from ..interface import OrderFit
from .basis import Basis, Family
from .centres import too_flat
from .evidence import OrderEvidence
from .pooling import DetectorPrior, Posterior
from .posterior import Likelihood
from .stages import Stage, stages
from .start import Start
from .ties import tied_centres

_MAX_ROUNDS, _PRIOR_UPDATES = 4, 2
#: A round that leaves orders out keeps at least so many in each group.
_FEWEST_ORDERS = 8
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
        before, after = stages(basis)
        for stage in before:
            fit.improve(stage)
        fit.align(fit.retie())
        for stage in after:
            fit.improve(stage)
        for _ in range(_MAX_ROUNDS):
            if fit.improve(Stage()) < _SETTLED:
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
        #: Each order's latest.
        self.likelihoods: dict[int, Likelihood] = {}
        self._rounds = 0

    def _ask(self, step: Step, arguments: Mapping[int, Any], description: str) -> dict[int, Any]:
        """Call a method of some orders' `OrderEvidence`, and forget those that fail."""
        results = self._steps(step, {k: arguments[k] for k in self.means if k in arguments}, description)
        self.means = {k: mean for k, mean in self.means.items() if k in results or k not in arguments}
        return results

    def improve(self, stage: Stage) -> float:
        """Take one Gauss-Newton step in all profiles, and return its gain in chi-squared per line."""
        starts: dict[int, tuple[Array, Booleans]] = {}
        self._rounds += 1
        for group, prior in self.priors.items():
            members = [k for k in self.means if self.orders[k][0].group == group]
            stride = max(min(stage.stride, len(members) // _FEWEST_ORDERS), 1)
            active = prior.active & ~(
                stage.first & np.isin(self.basis.family, [Family.DEPARTURE, Family.DOME])
            )
            starts |= {k: (self.means[k], active) for k in members[self._rounds % stride :: stride]}
        # On a large detector, two sets of likelihoods at once would set the peak of memory.
        self.likelihoods = {k: each for k, each in self.likelihoods.items() if k not in starts}
        found = self._ask(partial(OrderEvidence.linearise, stage=stage), starts, _LEARNING)
        silent = Likelihood(np.zeros((self.basis.shape.size,) * 2), np.zeros(self.basis.shape.size))
        self.likelihoods = {k: found.get(k) or self.likelihoods.get(k, silent) for k in self.means}
        before = dict(self.means)
        # A periodic source's rough fit would mislead the prior. A lamp's profile needs its freedom early,
        # before the lines' own widths are let go.
        updates = int(not self.basis.any_periodic) if stage.rough else _PRIOR_UPDATES
        for prior, members, evidence, position in self._groups():
            for _ in range(updates):
                prior.learn(evidence, position)
            for label, change in zip(members, prior.means(evidence, position), strict=True):
                self.means[label] = self.start.base[label] + self.start.unit * change
        gains = []
        for label, n_lines in self._ask(
            OrderEvidence.follow, {k: self.means[k] for k in found}, _LEARNING
        ).items():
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
        """Return the periodic lines' centres with the displacements of the pixels that all orders show."""
        found = self._ask(OrderEvidence.free_lines, self.means, _LEARNING)
        centres: dict[int, dict[int, Array]] = {label: {} for label in found}
        periodic = [(label, number) for label, each in found.items() for number in each]
        tied = tied_centres([found[k][n] for k, n in periodic], self.basis.n_pixels)
        for (label, number), centre in zip(periodic, tied, strict=True):
            centres[label][number] = centre
        return centres

    def align(self, centres: Mapping[int, dict[int, Array]]) -> None:
        """Give the ways in which the profile turns out to vary most of the freedom, and start from there."""
        if self.means:
            means = self.basis.align(np.array(list(self.means.values())))
            self.means = dict(zip(self.means, means, strict=True))
            self.start = Start(self.basis, list(self.means), self._earlier)
            self.likelihoods.clear()
            self._ask(partial(OrderEvidence.restart, basis=self.basis), centres, _LEARNING)

    def finish(self) -> dict[int, OrderFit]:
        """Return each order's profiles and lines."""
        if not self.means:
            return {}
        covariances = {
            label: np.multiply(covariance, np.outer(self.start.unit, self.start.unit), out=covariance)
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
