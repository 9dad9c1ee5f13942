"""The rounds in which the joint method alternates between the orders and the whole detector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...core.runner import Runner
from ...dispersion.adaptive import tied_centres
from ...dispersion.combine import coordinate_of, positions_of
from ...dispersion.seams import Seams, find_seams
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import CombOrder, LineFit
from ..interface import OrderFit
from .basis import Basis
from .blended import fit_blended
from .forward import Likelihood, TiedOrder
from .pooling import DetectorPrior, Posterior
from .tabulate import as_fitted, centring_half_width, tabulate

_ROUGH_ROUNDS, _MAX_ROUNDS, _PRIOR_UPDATES = 2, 4, 2
#: The gain in chi-squared per line below which a round is the last.
_SETTLED = 0.3


def learn(
    orders: Mapping[int, Sequence[CombOrder]], settings: Settings, runner: Runner
) -> dict[int, OrderFit]:
    """Learn the profiles of all orders together, then fit every line freely."""
    fit = _DetectorFit(orders, settings, runner)
    for _ in range(_ROUGH_ROUNDS):
        fit.improve(rough=True)
    fit.retie()
    fit.align()
    for _ in range(_MAX_ROUNDS):
        if fit.improve(rough=False) < _SETTLED:
            break
    return fit.finish()


def measure(order: CombOrder, profiles: ProfileGrid, settings: Settings) -> LineFit:
    """Fit the lines of one order with fixed profiles."""
    start = order.centre + profiles.mix(profiles.properties["shift"], order.centre)
    return fit_blended(
        order, profiles, float(profiles.properties["background_roughness"][0]), profiles.fringes, start
    )


class _DetectorFit:
    def __init__(self, orders: Mapping[int, Sequence[CombOrder]], settings: Settings, runner: Runner) -> None:
        self.orders, self.settings, self.runner = orders, settings, runner
        first = [exposures[0] for exposures in orders.values()]
        self.basis = Basis(
            float(np.median([order.fwhm for order in first])),
            float(np.median([np.median(order.spacing) for order in first])),
            first[0].flux.size,
            settings.support,
        )
        self.tied = runner.map(
            lambda exposures: [TiedOrder(one, self.basis) for one in exposures], orders, "Preparing"
        )
        groups = [order.group for order in first]
        self.priors = {group: DetectorPrior(self.basis, groups.count(group)) for group in set(groups)}
        self.posteriors = {
            label: Posterior(np.zeros(self.basis.shape.size), np.zeros(0)) for label in self.tied
        }

    @property
    def labels(self) -> dict[int, int]:
        return {label: label for label in self.posteriors if label not in self.runner.skipped}

    def improve(self, rough: bool) -> float:
        """Take one Gauss-Newton step in all profiles, and return its gain in chi-squared per line."""

        def linearise(label: int) -> Likelihood:
            mean = self.posteriors[label].mean
            return reduce(add, (tied.linearise(mean, rough=rough) for tied in self.tied[label]))

        likelihoods = self.runner.map(linearise, self.labels, "Learning profiles")
        before = dict(self.posteriors)
        for group, prior in self.priors.items():
            members = [label for label in likelihoods if self.orders[label][0].group == group]
            if not members:
                continue
            position = np.array([self.orders[label][0].position for label in members])
            evidence = [likelihoods[label] for label in members]
            for _ in range(0 if rough else _PRIOR_UPDATES):
                prior.learn(evidence, position)
            posteriors = prior.posteriors(evidence, position, with_covariance=not rough)
            self.posteriors.update(zip(members, posteriors, strict=True))
        gains = []
        for label, likelihood in likelihoods.items():
            step = self.posteriors[label].mean - before[label].mean
            gains.append(
                step @ likelihood.normal @ step / sum(tied.cells.n_lines for tied in self.tied[label])
            )
            for tied in self.tied[label]:
                tied.follow(self.posteriors[label].mean)
        return float(np.median(gains)) if gains else 0.0

    def align(self) -> None:
        """Give the ways in which the profile turns out to vary most of the freedom."""
        if labels := self.labels:
            means = self.basis.align(np.array([self.posteriors[label].mean for label in labels]))
            self.posteriors = {
                label: Posterior(mean, np.zeros(0)) for label, mean in zip(labels, means, strict=True)
            }

    def retie(self) -> None:
        """Tie the centres to a dispersion relation that has the detector's seams and finer bends."""

        def free_positions(label: int) -> list:
            profiles = as_fitted(self.basis, self.posteriors[label].mean)
            return [
                positions_of(
                    order,
                    fit_blended(
                        order, profiles, tied.roughness, tied.frequencies, tied.centre[tied.cells.own], 0.05
                    ),
                    profiles,
                )
                for order, tied in zip(self.orders[label], self.tied[label], strict=True)
            ]

        positions = self.runner.map(free_positions, self.labels, "Locating seams")
        if not positions:
            return
        given, n_pixels = self.settings.seams, self.basis.n_pixels
        first = [exposures[0] for exposures in positions.values()]
        seams = find_seams(first, n_pixels) if given is None else Seams.sharp(given)
        every = [(label, number) for label in positions for number in range(len(positions[label]))]
        centres = tied_centres(
            [positions[label][number] for label, number in every],
            [(coordinate_of(self.orders[k][n]), self.orders[k][n].centre) for k, n in every],
            seams,
            n_pixels,
        )
        for (label, number), centre in zip(every, centres, strict=True):
            self.tied[label][number].tie_to(centre)

    def finish(self) -> dict[int, OrderFit]:
        """Centre and tabulate the profiles, and free the lines."""
        if not self.labels:
            return {}
        half_width = centring_half_width(self.basis, [self.posteriors[label].mean for label in self.labels])

        def finish_order(label: int) -> OrderFit:
            posterior, with_pedestal = self.posteriors[label], self.settings.pedestal == "profile"
            profiles = tabulate(self.basis, posterior, half_width, with_pedestal)
            profiles.properties["background_roughness"] = np.full(
                profiles.pixel.size, self.tied[label][0].roughness
            )
            profiles = replace(profiles, fringes=self.tied[label][0].frequencies)
            return OrderFit(
                profiles, [measure(order, profiles, self.settings) for order in self.orders[label]]
            )

        return self.runner.map(finish_order, self.labels, "Fitting lines")
