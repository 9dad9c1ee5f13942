import doctest
import runpy
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["science.rst", "spectra.rst"])
def test_manual_page_prints_what_it_shows(name):
    page = str(ROOT / "docs" / name)
    result = doctest.testfile(page, module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted > 0
    assert result.failed == 0


def test_lines_of_gj699_show_its_known_velocity(real_data, tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "gj699.py"))
    star, table = example["measure"](real_data / "hpf" / "Slope-20181003T013939_R01.optimal.fits")
    assert list(table["flag"]) == [""] * 5
    # Blends and the rounding of the listed wavelengths move single lines by a few hundred m/s.
    assert np.abs(table["velocity"] + 110.5 * u.km / u.s).max() < 1 * u.km / u.s
    assert np.all((table["sigma"] > 2 * u.km / u.s) & (table["sigma"] < 5 * u.km / u.s))
    example["plot"](star, table, tmp_path / "lines.png")
    assert (tmp_path / "lines.png").stat().st_size > 10_000
