import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from specutils_ip import Frame
from specutils_ip.diagnostics.verdict import verdict

DOCS = Path(__file__).parents[2] / "docs"
SCRIPT = runpy.run_path(str(DOCS / "tutorials.py"))


def headings(page):
    return set(re.findall(r"^(\w+)\n   \S", (DOCS / f"{page}.rst").read_text(encoding="utf-8"), re.MULTILINE))


def results(text):
    """Return the numbers of a page's one-line results. A verdict changes with its wording."""
    blocks = re.findall(r"code-block:: text\n\n(?!   Calibration of)((?:   .*\n)+)", text)
    return re.findall(r"-?\d+(?:\.\d+)?", "".join(blocks))


def follow(page, data):
    """Run a tutorial. It must print about what it shows, and its verdict's headings must be explained."""
    names, text = SCRIPT["run"](page, data)
    shown = results((DOCS / f"{page}.rst").read_text(encoding="utf-8"))
    assert shown
    for now, then in zip(results(text), shown, strict=True):
        last_digit = 10.0 ** -len(then.partition(".")[2])
        assert float(now) == pytest.approx(float(then), rel=0.2, abs=3 * last_digit)
    assert set(verdict(names["cal"]).facts) <= headings(page) | headings("tutorial_lamp")
    return names


def test_the_arc_tutorial_agrees_with_pypeit_on_the_solution_and_the_flexure(real_data):
    names = follow("tutorial_lamp", real_data)
    assert names["arc"].wavelength is None
    archived = Frame.read(real_data / "lamps/shane_kast_red_600_7500.fits").wavelength[0].value
    # A pixel is 1.3 Å.
    assert np.abs(names["by_arc"] - archived)[300:2400].max() < 0.25
    applied = names["by_arc"] - names["spectrum"].spectral_axis.value
    pypeit = np.median(names["uncorrected"] - names["corrected"])
    assert np.median(applied[300:2100]) == pytest.approx(pypeit, abs=0.3)


def test_the_orbit_tutorial_finds_the_known_amplitude_of_hd189733(real_data):
    names = follow("tutorial_orbit", real_data)
    assert len(names["table"]) == 14
    assert names["k"] == pytest.approx(201, abs=12)
    assert names["scatter"] < 20


def test_the_comb_tutorial_beats_a_gaussian_on_a_second_exposure(real_data):
    names = follow("tutorial_comb", real_data)
    assert not verdict(names["cal"]).concerns
    assert names["check"].shape_error < names["check"].gaussian_shape_error / 10


@pytest.mark.parametrize("page", SCRIPT["FILES"])
def test_a_tutorial_has_a_picture_at_every_step_and_names_its_files(page):
    text = (DOCS / f"{page}.rst").read_text(encoding="utf-8")
    steps = re.split(r"^\d\. .*\n-+$", text, flags=re.MULTILINE)[1:]
    assert steps
    for step in steps:
        assert (DOCS / re.search(r"image:: (\S+)", step)[1]).is_file()
    # A numbered series is named by its first and last file.
    assert all(name in steps[0] for name in SCRIPT["FILES"][page] if not "TV00001.fits" < name < "TV00014")
