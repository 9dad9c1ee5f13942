"""Exposures of one lamp that differ in length or in focus."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from drawn_lamps import Arc

import specutils_ip as sip

ARC, FULL = Arc(lines=30, fwhm=3.5), 65535


def exposure(arc=ARC, longer=1.0, seed=0):
    random = np.random.default_rng(seed)
    light = longer * arc.light()
    return sip.Frame(np.minimum(random.poisson(light) + random.normal(0, 5, light.shape), FULL))


def calibrate_silently(frames):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sip.CalibrationWarning)
        return sip.calibrate(frames, sip.Lamp())


def test_a_partly_saturated_exposure_adds_its_faint_lines():
    calibration = calibrate_silently([exposure(), exposure(longer=4, seed=1)])
    assert {"", "saturated"} <= set(calibration.lines["flag"][calibration.lines["exposure"] == 1])
    assert ARC.miss(calibration)[0] < 0.005


def test_a_wholly_saturated_exposure_is_left_out_beside_a_short_one_and_refused_alone():
    long = exposure(longer=50, seed=1)
    with pytest.warns(sip.CalibrationWarning, match="Exposure 1: .*saturated.*not used"):
        assert ARC.miss(sip.calibrate([exposure(), long], sip.Lamp()))[0] < 0.005
    with pytest.raises(sip.InputError, match="saturated"):
        sip.calibrate(long, sip.Lamp())


def test_a_wholly_saturated_row_is_fitted_with_the_profile_of_the_short_exposure():
    arc = replace(ARC, rows=5)
    long = exposure(arc, longer=np.array([1, 1, 50, 1, 1])[:, None], seed=1)
    assert arc.miss(calibrate_silently([exposure(arc), long]))[0] < 0.005


@pytest.mark.parametrize(
    ("change", "said"),
    [({"fwhm": 3.7}, "[56]% wider"), ({"fwhm": 4.7}, "wider"), ({"fwhm": 3.3, "growth": 0.12}, "")],
    ids=["a little wider", "much wider", "tilted focus"],
)
def test_exposures_that_do_not_share_a_profile_are_named(change, said):
    with pytest.warns(sip.CalibrationWarning) as heard:
        sip.calibrate([exposure(), exposure(replace(ARC, **change), seed=1)], sip.Lamp())
    (note,) = (each for each in heard if "share" in str(each.message))
    assert re.match(f"Exposures 0 and 1 do not share a profile.*{said}.*adapt", str(note.message))
