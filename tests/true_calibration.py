"""A calibration that holds a simulator's truth, so that a test sees only the errors of what uses it."""

from dataclasses import replace

import numpy as np

from specutils_ip import calibrate
from specutils_ip.dispersion.solution import table_nodes
from specutils_ip.profiles.grid import ProfileGrid


def true_calibration(instrument):
    rough = calibrate(instrument.comb_frame(), method="gaussian")
    offset, nodes = np.linspace(-16, 16, 321), np.linspace(0, instrument.n_pixels - 1, 33)
    profiles, solutions = {}, {}
    for order in instrument.orders:
        profiles[order] = ProfileGrid(offset, nodes, instrument.profile(order, nodes[:, None], offset))
        table = instrument.wavelength(order, table_nodes(instrument.n_pixels)).value
        solutions[order] = replace(rough.solutions[order], table=table)
    return replace(rough, profiles=profiles, solutions=solutions)
