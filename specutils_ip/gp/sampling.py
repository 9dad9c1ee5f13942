"""The fully Bayesian fit of one stack, and what its draws say about the centre estimators."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from ..core.arrays import Array, frozen
from ..core.checks import check_count
from ..core.errors import CalibrationWarning
from ..core.runner import single_threaded_blas
from ..profiles.profile import CENTRE_ESTIMATORS, Profile
from .stack import Stack

_MAX_R_HAT, _MIN_EFFECTIVE = 1.05, 50
_MAX_DIVERGENT_SHARE = 0.01
_COMPARED_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class ProfilePosterior:
    """What `sample_profile` drew.

    All offsets count from ``centre``, so the profiles compare directly with that of `fit_profile`.

    Attributes
    ----------
    profile : `Profile`
        The median and the standard deviation of the draws, on the samples' scale.
    centre : float or `~astropy.units.Quantity`
        The maximum-likelihood profile's Anderson-King centre among the given offsets.
    draws, expected, excess_variance : array, shape (draws, offsets)
        At ``profile.offset``: random profiles; the mean profile given each draw's hyperparameters and
        excess variance; and that excess variance.
    hyperparameters : dict of arrays
        Their draws, under the names in `ProfileFit`.
    diagnostics : `~astropy.table.QTable`
        The split ``r_hat`` and effective sample size ``n_eff`` of each ``quantity``: the hyperparameters,
        and the profile and the excess variance at their worst offsets.
    divergences : int
        The draws that the sampler could not integrate.
    pixel_size : float or `~astropy.units.Quantity`
        As given.
    """

    profile: Profile
    centre: Any
    draws: Array
    expected: Array
    excess_variance: Array
    hyperparameters: dict[str, Any]
    diagnostics: QTable
    divergences: int
    pixel_size: Any

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.05, every effective size above 50, and 99% of the draws sound."""
        mixed = (self.diagnostics["r_hat"] < _MAX_R_HAT) & (self.diagnostics["n_eff"] > _MIN_EFFECTIVE)
        return bool(mixed.all()) and self.divergences <= _MAX_DIVERGENT_SHARE * len(self.draws)

    def compare_centres(self) -> QTable:
        """Return how each centre estimator varies over at most 1000 draws, the steadiest first.

        Returns
        -------
        `~astropy.table.QTable`
            Each ``estimator``'s median ``centre``; its ``scatter``, half the width of the central 68%;
            and the ``hyperparameter_scatter``, the same for `expected`, which leaves out the profile's
            freedom at fixed hyperparameters.
        """
        every = -(-len(self.draws) // _COMPARED_DRAWS)
        full, partial = (self._centres(rows[::every]) for rows in (self.draws, self.expected))
        columns = {
            "centre": full[1],
            "scatter": (full[2] - full[0]) / 2,
            "hyperparameter_scatter": (partial[2] - partial[0]) / 2,
        }
        table = QTable(
            {"estimator": CENTRE_ESTIMATORS} | columns, units=dict.fromkeys(columns, self.profile.unit)
        )
        table.sort("scatter")
        return table

    def __repr__(self) -> str:
        return (
            f"<ProfilePosterior: {len(self.draws)} draws, R-hat up to {self.diagnostics['r_hat'].max():.3f}, "
            f"effective size from {self.diagnostics['n_eff'].min():.0f}, {self.divergences} divergences>"
        )

    def _centres(self, rows: Array) -> Array:
        size = getattr(self.pixel_size, "value", self.pixel_size)
        profiles = (Profile(self.profile.grid, row) for row in rows)
        centres = [[each.centre(name, pixel_size=size) for name in CENTRE_ESTIMATORS] for each in profiles]
        return np.percentile(centres, [15.87, 50, 84.13], axis=0)


def sample_profile(
    offset: ArrayLike,
    value: ArrayLike,
    error: ArrayLike,
    *,
    pixel_size: Any = None,
    chains: int = 4,
    warmup: int = 200,
    draws: int = 300,
    seed: int = 0,
    progress: bool = False,
) -> ProfilePosterior:
    """Sample the profile, the excess variance and all ten hyperparameters of one stack with NUTS.

    This needs numpyro, from the ``mcmc`` extra.

    Parameters
    ----------
    offset, value, error, pixel_size
        As for `fit_profile`.
    chains, warmup, draws : int
        The number of chains, and the steps that each discards and keeps.
    seed : int
        Of the random numbers.
    progress : bool
        Whether to show progress bars.

    Warns
    -----
    CalibrationWarning
        If the chains have not converged.
    """
    check_count("chains", chains)
    check_count("warmup", warmup)
    check_count("draws", draws, 4)
    check_count("seed", seed, 0)
    if find_spec("numpyro") is None:
        raise ImportError("sample_profile needs numpyro: install it, or this package's mcmc extra.")
    stack = Stack.checked(offset, value, error, pixel_size)
    found = stack.regress("reduced")
    from . import mcmc

    grid, height = stack.grid(found), found.height[0, 0]
    with single_threaded_blas():
        (parameters, scatter, profile, expected, log_excess), divergences = mcmc.sample(
            found,
            found.standard(grid)[0],
            chains=chains,
            warmup=warmup,
            draws=draws,
            seed=seed,
            progress=progress,
        )
    named = found.in_units(parameters, parameters[..., 6], scatter)
    # Judged as sampled: on a linear scale a long tail hides a chain that is stuck.
    judged = dict(zip(named, np.dstack([parameters, scatter]).transpose(2, 0, 1), strict=True))
    judged |= {"profile": profile, "excess_variance": log_excess}
    profiles = np.concatenate(profile) * height
    posterior = ProfilePosterior(
        profile=Profile(stack.with_unit(grid), np.median(profiles, axis=0), profiles.std(axis=0)),
        centre=stack.with_unit(float(found.centre[0])),
        draws=frozen(profiles),
        expected=frozen(np.concatenate(expected) * height),
        excess_variance=frozen(np.exp(np.concatenate(log_excess))),
        hyperparameters=stack.named({name: frozen(each.ravel()) for name, each in named.items()}),
        diagnostics=QTable(
            rows=[(name, *mcmc.convergence(each)) for name, each in judged.items()],
            names=("quantity", "r_hat", "n_eff"),
        ),
        divergences=divergences,
        pixel_size=stack.with_unit(stack.pixel_size),
    )
    if not posterior.converged:
        message = f"The chains have not converged: raise warmup and draws. {posterior!r}"
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return posterior
