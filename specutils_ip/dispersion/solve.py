"""Fitting every order with the kind of solution that a method uses."""

from collections.abc import Mapping

from ..runner import Runner
from ..settings import Settings
from .adaptive import adaptive_solutions
from .piecewise import piecewise_solution
from .positions import Positions
from .seams import Seams
from .solution import Solution


def solve_orders(
    orders: Mapping[int, Positions], seams: Seams, n_pixels: int, settings: Settings, runner: Runner
) -> dict[int, Solution]:
    """Return each order's solution: adaptive for the joint method, and otherwise as published."""
    if settings.method == "joint":
        return adaptive_solutions(orders, seams, n_pixels, runner)
    return runner.map(
        lambda lines: piecewise_solution(lines, seams.pixel, n_pixels, settings.degree),
        orders,
        "Wavelength solution",
    )
