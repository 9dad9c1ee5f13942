import re
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.stats import mad_std

from specutils_ip import calibrate
from specutils_ip.core.wording import number, order_list
from specutils_ip.diagnostics.verdict import verdict
from specutils_ip.simulate import Instrument


def test_a_sound_calibration_raises_no_concern_and_states_its_true_scatter(joint, instrument):
    found, lines = verdict(joint), joint.lines[joint.lines["used"]]
    assert found.concerns == ()
    true = np.hstack([instrument.wavelength(k, lines["pixel"][lines["order"] == k]) for k in joint.orders])
    stated = float(re.search(r"scatter by ([\d.]+) m/s", found.facts["Accuracy"])[1])
    # Neighbours share the error of the profile's own centre, which the solution follows.
    error = np.diff((true / lines["wavelength"]).value) * 299792458 / np.sqrt(2)
    assert stated == pytest.approx(mad_std(error), rel=0.15)
    assert "orders 110 to 112" in repr(joint) and "counted as background" in found.facts["Pedestal"]


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (lambda lines: 3 * np.sin(2 * np.pi * lines["pixel"]), "pixel phase"),
        (lambda lines: 8 * lines["imbalance"], "neighbours"),
        (lambda lines: 3 * np.log(lines["flux"] / np.median(lines["flux"])), "line's flux"),
        (lambda lines: 10.0 * (lines["order"] - 111), "orders disagree"),
        (
            lambda lines: 20.0 * (lines["order"] == 111) * (-1.0) ** lines["mode"],
            "typical order's in order 111",
        ),
        (lambda lines: np.random.default_rng(0).normal(0, 9, len(lines)), "photon noise allows"),
    ],
)
def test_each_injected_fault_is_named(joint, displaced, error, expected):
    assert any(expected in concern for concern in verdict(displaced(joint, error(joint.lines))).concerns)


def test_skipped_and_half_lit_orders_seams_and_notes_are_mentioned():
    frame = Instrument(orders=(103, 102, 101, 100), n_pixels=2048, seams={1023.5: 0.1}).comb_frame()
    flux = frame.flux.copy()
    flux[:2], flux[2, :800] = 0, 0
    calibration = calibrate(frame.replace(flux=flux), method="gaussian", seams=(1023.5,))
    found = verdict(replace(calibration, notes=("Mind the comb.",)).shifted(2 * u.m / u.s))
    assert found.facts["Skipped"] == f"Orders 102, 103: {calibration.skipped[102]}."
    assert float(
        re.search(r"1023.5, with steps of up to ([\d.]+)", found.facts["Seams"])[1]
    ) == pytest.approx(0.1, abs=0.03)
    assert "+2.000 m/s" in found.facts["Drift"] and "Overlaps" not in found.facts
    assert found.concerns[0] == "Mind the comb."
    assert "non-Gaussian" in found.concerns[1]
    assert any("under 80% of order 101." in concern for concern in found.concerns)


def test_names_cannot_steer_a_terminal_or_a_notebook(joint):
    named = replace(joint, meta=joint.meta | {"exposures": [{"name": "<img src=x>\x1b[2J\n.fits"}]})
    assert repr(named).splitlines()[0] == r"Calibration of <img src=x>\x1b[2J\n.fits (joint method)"
    assert "&lt;img" in named._repr_html_() and "<img" not in named._repr_html_()


def test_summaries_cope_without_wavelengths_and_with_several_exposures(profiles_only, two_exposures):
    assert "No wavelength solution" in repr(profiles_only) and "m/s" not in repr(profiles_only)
    assert "and 1 more exposure" in repr(two_exposures)


def test_numbers_and_orders_read_well():
    values = (115432.0, 9.996, -0.01234, 0.0, 3e-8, np.nan)
    assert [number(value) for value in values] == ["115,000", "10.0", "-0.0123", "0", "3.00e-08", "n/a"]
    assert order_list([12, 3, 4, 7, 8, 9]) == "orders 3, 4, 7 to 9, 12"


def test_orders_whose_lines_are_crowded_are_named():
    frame = Instrument(orders=(122, 121, 90), n_pixels=768, fwhm=5.5, seams={}).comb_frame()
    crowded = [concern for concern in verdict(calibrate(frame)).concerns if "FWHM apart" in concern]
    assert len(crowded) == 1 and "121" in crowded[0] and "90" not in crowded[0]
