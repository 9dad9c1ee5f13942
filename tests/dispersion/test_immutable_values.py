import copy
import pickle

import astropy.units as u
import numpy as np
import pytest

from specutils_ip import Comb
from specutils_ip.dispersion.seams import Seams
from specutils_ip.dispersion.solution import Solution, table_nodes

COPIES = [lambda value: value, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


@pytest.mark.parametrize("copied", COPIES)
def test_a_solution_cannot_be_changed_through_its_arrays_or_its_arguments(copied):
    table, error, coverage, steps = 5000 + table_nodes(10), np.ones(257), [1, 8], np.ones(1)
    solution = copied(Solution(table, error, coverage, steps, 0.0, 2.0))
    table[:] = error[:] = steps[:] = coverage[0] = 0
    for array in (solution.table, solution.error, solution.steps):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
    assert (solution.wavelength(3), solution.uncertainty(3), solution.steps[0]) == (5003, 1, 1)
    assert solution.coverage == (1, 8)


@pytest.mark.parametrize("copied", COPIES)
def test_a_combs_frequencies_cannot_be_changed_in_place(copied):
    given = 4.5 * u.GHz
    comb = copied(Comb(given, 18 * u.GHz))
    given *= 2
    for frequency in (comb.f0, comb.fr):
        with pytest.raises(ValueError, match="read-only"):
            frequency += 1 * u.GHz
    assert {comb} == {Comb(4.5 * u.GHz, 18 * u.GHz)}


def test_seams_keep_no_list_that_they_were_given():
    pixel = [511.5]
    seams = Seams(pixel, np.zeros(1))
    pixel.append(900)
    assert seams == Seams.sharp([511.5])
