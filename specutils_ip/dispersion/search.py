"""Fitting the solution, with as many terms for displaced pixels as the lines demand."""

from dataclasses import replace

import numpy as np

from .displacement import OWN_RIPPLES, Displacement
from .seams import Seams
from .shared import Problem, SharedFit
from .spectrum import Spectrum
from .steps import StepSearch, significant_seams

#: A limit on the work. HRS needs five rounds, and the simulated HARPS three.
_ROUNDS = 8


def fit_solution(problem: Problem, seams: Seams | None = None, finest: float = 0.0) -> SharedFit:
    """Fit the solution. Seams are searched for unless they are given, or the detector has gaps.

    ``finest`` is the shortest period of a displacement to look for, in pixels.
    """
    if (gaps := problem.surface.gaps.pixel).size:
        others = [at for at in (seams.pixel if seams else ()) if np.ceil(at) - 0.5 not in gaps]
        seams = Seams.sharp(sorted([*gaps, *others]))
    start = Displacement(
        problem.surface.n_pixels,
        problem.fwhm,
        seams or Seams.sharp(()),
        searched=seams is None,
        lamp=not problem.lines.periodic.any(),
    )
    fit, tried = SharedFit(problem, start), np.zeros(start.n_pixels, dtype=bool)
    for _ in range(_ROUNDS):
        # Waves, sharp steps, ripples and gradual steps can each pass for the next, so come in that order.
        known, spectrum = fit.displacement, Spectrum(fit, finest)
        found, rippled = spectrum.with_waves(), spectrum.with_ripples()
        if found is known and seams is None:
            steps = StepSearch(fit, tried).seams(gradual=rippled is known)
            found = known if steps == known.seams else replace(known, seams=steps)
        if (found := rippled if found is known else found) is known:
            break
        fit = SharedFit(problem, found, fit)
        while seams is None and (real := significant_seams(fit)) != fit.seams:
            fit = SharedFit(problem, replace(fit.displacement, seams=real), fit)
    # The orders' own ripples cost the most, so they come last, and only where lines are many.
    count = np.bincount(problem.lines.block[problem.lines.periodic], minlength=len(problem.profiles))
    dense = not finest and np.median(count) > 2 * OWN_RIPPLES.size
    return SharedFit(problem, replace(fit.displacement, rippled_orders=bool(dense)), fit, final=not finest)
