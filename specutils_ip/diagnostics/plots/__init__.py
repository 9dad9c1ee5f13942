"""Plots of a calibration. Each draws on given axes, an empty figure or a new one, and returns the axes."""

from .absorption import plot_transmission, plot_velocities
from .arc import plot_arc
from .detector import plot_curves, plot_detector
from .profiles import plot_all_profiles, plot_profile_atlas, plot_profiles, plot_stack, plot_wings
from .residuals import plot_errors, plot_pairs, plot_trend
from .sources import plot_cavity, plot_check
from .spectrum import plot_line, plot_spectrum

__all__ = [
    "plot_all_profiles",
    "plot_arc",
    "plot_cavity",
    "plot_check",
    "plot_curves",
    "plot_detector",
    "plot_errors",
    "plot_line",
    "plot_pairs",
    "plot_profile_atlas",
    "plot_profiles",
    "plot_spectrum",
    "plot_stack",
    "plot_transmission",
    "plot_trend",
    "plot_velocities",
    "plot_wings",
]
