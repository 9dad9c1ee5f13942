"""The verdict, the statistics and the report for lamps, etalons and mixtures."""

import re
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure

from specutils_ip import Calibration, Etalon, InputError, Lamp, calibrate
from specutils_ip.diagnostics import plots
from specutils_ip.diagnostics import statistics as stats
from specutils_ip.diagnostics.report import write_report
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.diagnostics.verdict import verdict
from specutils_ip.simulate import Instrument

M_S = u.m / u.s
INSTRUMENT = Instrument(orders=(106, 105, 104, 103), n_pixels=2048, seams={})


def figure_in(text, pattern):
    return float(re.search(pattern.replace("#", r"([-+]?[\d,]*\.?\d+)"), text)[1].replace(",", ""))


@pytest.fixture(scope="module")
def lamp_frame():
    return INSTRUMENT.lamp_frame(1, drift=60 * M_S)


@pytest.fixture(scope="module")
def lamp(lamp_frame):
    # The tests compare with the simulator's own profiles and wavelengths, which have that centre.
    return calibrate(lamp_frame, INSTRUMENT.lamp(), seams=(), centre="anderson-king")


@pytest.fixture(scope="module")
def both(lamp_frame):
    return calibrate([INSTRUMENT.comb_frame(), lamp_frame], [INSTRUMENT.comb, INSTRUMENT.lamp()], seams=())


@pytest.fixture(scope="module")
def etalon(lamp_frame):
    return calibrate(
        [INSTRUMENT.etalon_frame(drift=60 * M_S), lamp_frame], [Etalon(), INSTRUMENT.lamp()], seams=()
    )


def test_the_verdict_states_the_simulated_offset_and_noise(joint, lamp):
    facts = verdict(joint).facts
    # The simulator's approximate solution is 40 m/s too red in the middle of an order and 70 at its ends.
    assert figure_in(facts["Offset"], "is # m/s") == pytest.approx(47.5, abs=3)
    # The lamp has drifted by 60 m/s, and so few lines fix the profile's centre only to about 15 m/s.
    assert figure_in(verdict(lamp).facts["Offset"], "is # m/s") == pytest.approx(102, abs=30)
    assert figure_in(facts["Noise"], "gain of #") == pytest.approx(1, abs=0.1)
    assert "f0 was given" in facts["Comb"]


def test_the_verdict_states_the_profiles_error(joint):
    doubtful = {k: replace(grid, error=0.05 * grid.value) for k, grid in joint.profiles.items()}
    facts = verdict(replace(joint, profiles=doubtful)).facts
    assert "5.0% of its peak" in facts["Profile"] and "error is large" in facts["Advice"]


def test_the_scatter_is_also_given_without_fringes(joint):
    lines = joint.lines.copy()
    lines["fringe_shift"] = np.random.default_rng(0).normal(0, 30, len(lines)) / lines["pixel_velocity"].value
    stated = verdict(replace(joint, lines=lines)).facts["Accuracy"]
    assert figure_in(stated, "without them the scatter is #") == pytest.approx(30, rel=0.1)


def test_a_lamp_is_advised_only_where_it_would_help(both):
    hard = Instrument.hrs_like(orders=(121,), n_pixels=1024)
    assert "A lamp would help" in verdict(calibrate(hard.comb_frame())).facts["Advice"]
    easy = Instrument(orders=(90, 89), n_pixels=2048, seams={}, background=0.02)
    assert "would add little" in verdict(calibrate(easy.comb_frame())).facts["Advice"]
    assert "Advice" not in verdict(both).facts


def test_comb_and_lamp_are_compared_in_shape_and_scale(both):
    (sound,) = stats.compare_sources(both)
    assert sound["shape"] < 0.01 and sound["offset"].value == pytest.approx(60, abs=10)
    assert sound["difference"] < 2 * sound["expected"]
    lines = both.lines.copy()
    wave = 80 * np.where(np.abs(lines["pixel"] - 1024) < 512, 1, -1)
    lines["wavelength"] *= 1 + (lines["source"] == "lamp") * wave / 299792458
    stated = verdict(replace(both, lines=lines)).facts["Agreement"]
    assert figure_in(stated, "differ from that solution by #") == pytest.approx(80, rel=0.25)


def test_statistics_keep_the_sources_apart(both, lamp):
    counts = {kind: np.sum(both.lines["used"] & (both.lines["source"] == kind)) for kind in ("comb", "lamp")}
    assert len(stats.line_quantities(both)) == counts["comb"]
    assert stats.order_statistics(both, "lamp")["used"].sum() == counts["lamp"]
    assert not len(stats.compare_sources(lamp))
    with pytest.raises(InputError, match="has no etalon"):
        stats.cavity_table(both)
    with pytest.raises(InputError, match="Only a comb's lines"):
        stats.held_out_lines(lamp)


def test_the_etalons_gap_and_finesse_are_stated_and_plotted(etalon):
    stated = verdict(etalon).facts["Etalon"]
    assert figure_in(stated, "gap is # mm") == pytest.approx(7.3, abs=1e-4)
    _, _, finesse = plots.plot_cavity(etalon, Figure().subplots(3))
    wavelength, value = finesse.lines[0].get_data()
    assert value == pytest.approx(INSTRUMENT.finesse(wavelength * u.nm), rel=0.05)
    assert figure_in(stated, "finesse runs from #") == pytest.approx(value.min(), abs=0.01)


@pytest.mark.parametrize("source", ["lamp", "etalon"])
def test_the_truth_shows_the_drift_that_the_calibration_holds(source, request):
    found = against_truth(request.getfixturevalue(source), INSTRUMENT)
    assert found["wavelength_rms"].value == pytest.approx(60, abs=30 if source == "lamp" else 15)
    assert 0.3 < found["profile_pull"] < 3 and ("gap_rms" in found) == (source == "etalon")


def test_a_lamps_stack_and_wings_follow_the_true_profile(lamp, lamp_frame):
    stack = stats.stack_samples(lamp, lamp_frame, 104, 1000)
    true = INSTRUMENT.profile(104, 1000.0, stack["offset"].value)
    assert np.median(np.abs(stack["value"] - true)[true > 0.1]) < 0.02 * true.max()
    ax = plots.plot_wings(lamp, Figure().subplots())
    assert ax.get_ylim() == (-2, 5) and ax.lines[0].get_ydata().max() == pytest.approx(100, abs=0.5)


def test_a_check_on_a_lamp_finds_its_drift(both):
    found = both.check(INSTRUMENT.lamp_frame(2, drift=-100 * M_S))
    assert found.source == "lamp" and found.drift.value == pytest.approx(-100, abs=12)
    assert found.shape_error < 0.2 * found.gaussian_shape_error
    ax = plots.plot_check(found, Figure().subplots())
    assert np.abs(ax.lines[0].get_ydata()).max() <= 100 * found.gaussian_shape_error


def test_a_lamp_without_a_list_says_why_it_has_no_solution(lamp_frame):
    facts = verdict(calibrate(lamp_frame, Lamp(), orders=[104, 105])).facts
    assert "The lamp has no line list" in facts["Calibrated"] and "m/s" not in str(facts)


def test_a_lamp_without_a_list_is_still_judged_beside_a_comb(lamp_frame):
    calibration = calibrate([lamp_frame, INSTRUMENT.comb_frame()], [Lamp(), INSTRUMENT.comb], orders=[104])
    facts = verdict(calibration).facts
    assert figure_in(facts["Fits"], "is # for the lamp") == pytest.approx(1, abs=0.3)
    assert "Too few of the lamp" in facts["Agreement"]


def test_the_report_of_a_mixture_shows_both_sources(etalon, lamp_frame, tmp_path):
    write_report(etalon, tmp_path / "report.html", frame=lamp_frame)
    titles = set(re.findall('<img alt="(.*?)"', (tmp_path / "report.html").read_text()))
    assert {
        "The wings, magnified",
        "Offset from the approximate solution",
        "Gap and finesse",
        "One line",
    } < titles
    assert any("lines on this scale" in title for title in titles)


@pytest.mark.parametrize("method", ["joint", "stack"])
def test_a_released_file_says_what_it_does_not_record(method):
    released = Calibration.read(
        Path(__file__).parents[1] / "calibration" / "released" / f"{method}-1.0.0.asdf"
    )
    facts = verdict(released).facts
    assert "not recorded" in facts["Comb"] and "not recorded" in facts["Offset"] and "Noise" not in facts
