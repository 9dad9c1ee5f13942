import re
import runpy
from pathlib import Path

import astropy.units as u
import pytest

from specutils_ip.diagnostics.verdict import verdict

DOCS = Path(__file__).parents[2] / "docs"
SCRIPT = runpy.run_path(str(DOCS / "tutorials.py"))


def follow(page, data):
    """Run a tutorial, and require that it explains each line of the verdict that it prints."""
    names, text = SCRIPT["run"](page, data)
    found = verdict(names["cal"])
    assert re.findall(r"^(\w+)\n   \S", text, re.MULTILINE) == list(found.facts)
    assert not found.concerns
    return names


def test_the_comb_tutorial_beats_a_gaussian_and_finds_the_velocity_of_gj699(real_data):
    names = follow("tutorial_comb", real_data)
    assert names["check"].shape_error < names["check"].gaussian_shape_error / 10
    assert abs(names["line"]["velocity"] + 110.5 * u.km / u.s) < 0.5 * u.km / u.s


def test_the_lamp_tutorial_predicts_its_hidden_line_to_a_twentieth_of_a_pixel(real_data):
    names = follow("tutorial_lamp", real_data)
    used = names["cal"].lines[names["cal"].lines["used"]]
    assert abs(used["wavelength"] - names["hidden"]).min() > 1 * u.AA
    assert list(names["table"]["flag"]) == ["", ""]
    assert abs(names["table"]["velocity"]).max() < 22 * u.km / u.s / 20


@pytest.mark.parametrize("page", SCRIPT["FILES"])
def test_a_tutorial_has_a_picture_at_every_step_and_names_its_files(page):
    text = (DOCS / f"{page}.rst").read_text(encoding="utf-8")
    steps = re.split(r"^\d\. .*\n-+$", text, flags=re.MULTILINE)[1:]
    assert steps
    for step in steps:
        assert (DOCS / re.search(r"image:: (\S+)", step)[1]).is_file()
    assert all(name in steps[0] for name in SCRIPT["FILES"][page])
