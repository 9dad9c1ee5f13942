"""The rounds in which the joint method alternates between the orders and the whole detector."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...core.arrays import Array
from ...core.errors import OrderSkipped
from ...core.runner import Runner
from ...dispersion.adaptive import tied_centres
from ...dispersion.combine import coordinate_of, positions_of
from ...dispersion.positions import Positions
from ...dispersion.seams import Seams, find_seams
from ...profiles.grid import ProfileGrid
from ...settings import Settings
from ...sources.records import LineFit, SourceOrder
from ..interface import OrderFit
from .basis import Basis
from .forward import Exposure, Likelihood
from .lines import ROUGH, fit_lines
from .pooling import DetectorPrior, Posterior
from .tabulate import as_fitted, centring_half_width, tabulate

_ROUGH_ROUNDS, _LAMP_ROUNDS, _MAX_ROUNDS, _PRIOR_UPDATES = 2, 3, 4, 2
#: The gain in chi-squared per line below which a round is the last.
_SETTLED = 0.3


def learn(
    orders: Mapping[int, Sequence[SourceOrder]], settings: Settings, runner: Runner
) -> dict[int, OrderFit]:
    """Learn the profiles of all orders together, then fit every line freely."""
    fit = _DetectorFit(orders, settings, runner)
    for _ in range(_ROUGH_ROUNDS):
        fit.improve(rough=True)
    fit.retie()
    fit.align()
    # A lamp's blends and widths settle only by degrees, and its many faint lines would hide that.
    for _ in range(0 if fit.basis.defining.train else _LAMP_ROUNDS):
        fit.improve(rough=False)
    for _ in range(_MAX_ROUNDS):
        if fit.improve(rough=False) < _SETTLED:
            break
    return fit.finish()


def measure(order: SourceOrder, profiles: ProfileGrid, settings: Settings) -> LineFit:
    """Fit the lines of one order with fixed profiles."""
    known = profiles.properties
    # Only a comb's background is the same from one exposure to the next.
    roughness = known.get("background_roughness") if order.nature.pedestal else None
    start = order.centre + profiles.mix(known["shift"], order.centre)
    return fit_lines(order, profiles, None if roughness is None else float(roughness[0]), start)


class _DetectorFit:
    def __init__(
        self, orders: Mapping[int, Sequence[SourceOrder]], settings: Settings, runner: Runner
    ) -> None:
        self.orders, self.settings, self.runner = orders, settings, runner
        every = [order for exposures in orders.values() for order in exposures]
        self.basis = Basis(every, settings.support)
        self.exposures = runner.map(
            lambda each: [Exposure(one, self.basis) for one in each], orders, "Preparing"
        )
        groups = [exposures[0].group for exposures in orders.values()]
        self.priors = {group: DetectorPrior(self.basis, groups.count(group)) for group in set(groups)}
        self.means: dict[int, Array] = {label: np.zeros(self.basis.shape.size) for label in self.exposures}
        self.likelihoods: dict[int, Likelihood] = {}

    @property
    def labels(self) -> dict[int, int]:
        return {label: label for label in self.means if label not in self.runner.skipped}

    def improve(self, rough: bool) -> float:
        """Take one Gauss-Newton step in all profiles, and return its gain in chi-squared per line."""

        def linearise(label: int) -> Likelihood:
            mean = self.means[label]
            return reduce(add, (each.linearise(mean, rough=rough) for each in self.exposures[label]))

        self.likelihoods = likelihoods = self.runner.map(linearise, self.labels, "Learning profiles")
        before = dict(self.means)
        for prior, members, evidence, position in self._groups():
            for _ in range(0 if rough else _PRIOR_UPDATES):
                prior.learn(evidence, position)
            self.means.update(zip(members, prior.means(evidence, position), strict=True))
        gains = []
        for label, likelihood in likelihoods.items():
            step = self.means[label] - before[label]
            n_lines = sum(each.model.order.centre.size for each in self.exposures[label])
            gains.append(step @ likelihood.normal @ step / n_lines)
            for each in self.exposures[label]:
                each.follow(self.means[label])
        return float(np.median(gains)) if gains else 0.0

    def _groups(self) -> Iterator[tuple[DetectorPrior, list[int], list[Likelihood], Array]]:
        """Yield each group's prior, with its orders, their likelihoods and their rows' positions."""
        for group, prior in self.priors.items():
            if members := [label for label in self.likelihoods if self.orders[label][0].group == group]:
                position = np.array([self.orders[label][0].position for label in members])
                yield prior, members, [self.likelihoods[label] for label in members], position

    def align(self) -> None:
        """Give the ways in which the profile turns out to vary most of the freedom."""
        if labels := self.labels:
            means = self.basis.align(np.array([self.means[label] for label in labels]))
            self.means = dict(zip(labels, means, strict=True))

    def retie(self) -> None:
        """Tie the trains' centres to a dispersion relation that has the detector's seams and finer bends."""

        def free_positions(label: int) -> list[tuple[Exposure, Positions]]:
            found = []
            for each in self.exposures[label]:
                if each.nature.train:
                    model, profiles = (
                        each.model,
                        as_fitted(self.basis, self.means[label], each.model.order),
                    )
                    order = model.order
                    lines = fit_lines(order, profiles, model.roughness, model.centre[model.reach.own], ROUGH)
                    # An exposure with too few good lines stays as it is, and costs the others nothing.
                    with suppress(OrderSkipped):
                        found.append((each, positions_of(order, lines, profiles)))
            return found

        by_order = [
            each for each in self.runner.map(free_positions, self.labels, "Locating seams").values() if each
        ]
        if not by_order:
            return
        given, n_pixels = self.settings.seams, self.basis.n_pixels
        seams = (
            find_seams([each[0][1] for each in by_order], n_pixels) if given is None else Seams.sharp(given)
        )
        trains, positions = zip(*(pair for each in by_order for pair in each), strict=True)
        wanted = [(coordinate_of(each.model.order), each.model.order.centre) for each in trains]
        for each, centre in zip(trains, tied_centres(positions, wanted, seams, n_pixels), strict=True):
            each.tie_to(centre)

    def finish(self) -> dict[int, OrderFit]:
        """Centre and tabulate the profiles, and free the lines."""
        if not self.labels:
            return {}
        covariances: dict[int, Array] = {}
        for prior, members, evidence, position in self._groups():
            covariances.update(zip(members, prior.covariances(evidence, position), strict=True))
        half_width = centring_half_width(self.basis, [self.means[label] for label in self.labels])

        def finish_order(label: int) -> OrderFit:
            whole_line = self.settings.pedestal == "profile"
            profiles = tabulate(
                self.basis,
                Posterior(self.means[label], covariances.pop(label)),
                self.orders[label],
                half_width,
                whole_line,
            )
            models = [each.model for each in self.exposures.pop(label)]
            if comb := next((model for model in models if model.order.nature.pedestal), None):
                profiles.properties["background_roughness"] = np.full(profiles.pixel.size, comb.roughness)
                profiles = replace(
                    profiles, fringes=np.zeros(0) if comb.frequencies is None else comb.frequencies
                )
            orders = [
                replace(each.order, fringes=each.frequencies)
                if each.order.nature.train
                else each.order.with_lines(np.argsort(each.centre), np.sort(each.centre))
                for each in models
            ]
            return OrderFit(profiles, [measure(order, profiles, self.settings) for order in orders])

        return self.runner.map(finish_order, self.labels, "Fitting lines")
