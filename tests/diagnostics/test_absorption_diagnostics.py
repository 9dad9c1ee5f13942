"""The verdict, the report and the check on a simulated star seen through a cell."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure

import specutils_ip as sip
from specutils_ip.diagnostics import plots, statistics
from specutils_ip.diagnostics.report import write_report
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.diagnostics.verdict import verdict
from specutils_ip.simulate import Instrument

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")

INSTRUMENT = Instrument(orders=(110, 109), seams={})
TEMPLATES = INSTRUMENT.cell() * INSTRUMENT.star()
FRAME = INSTRUMENT.absorption_frame(velocity=5 * u.km / u.s)


@pytest.fixture(scope="module")
def absorbed():
    return sip.calibrate(FRAME, TEMPLATES, workers=1)


def test_chunks_lie_where_the_truth_has_them(absorbed):
    truth = against_truth(absorbed, INSTRUMENT)
    assert 0.7 < truth["centre_pull"] < 1.4
    assert truth["profile_error"] < 0.02


def test_the_verdict_leads_with_the_templates_and_speaks_of_chunks(absorbed):
    found = verdict(absorbed)
    assert list(found.facts)[:2] == ["Calibrated", "Absorption"]
    assert "Chunks" in found.facts
    assert "line" not in found.facts["Fits"]
    assert found.concerns == absorbed.notes
    assert statistics.line_statistics(absorbed)["count"].all()


def test_the_report_shows_velocities_and_transmission_but_no_arc(absorbed, tmp_path):
    write_report(absorbed, tmp_path / "report.html", frame=FRAME)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("velocity of star", "transmission in order", "Chunk fits"))
    assert not any(text in page for text in ("The arc", "Brightest lines", "One stack", "velocity of cell"))


def test_plots_hold_the_fitted_values_or_refuse(absorbed):
    ax = plots.plot_velocities(absorbed, "star", Figure().subplots())
    assert ax.lines[0].get_ydata().astype(float) == pytest.approx([0, 0], abs=10)
    ax = plots.plot_transmission(absorbed, FRAME, 110, Figure().subplots())
    tops = [np.nanpercentile(line.get_ydata(), 99) for line in ax.lines]
    assert tops == pytest.approx([1, 2], abs=0.02)
    with pytest.raises(sip.InputError, match="No moving template"):
        plots.plot_velocities(absorbed, "cell")
    with pytest.raises(sip.InputError, match="no single lines"):
        statistics.line_fits(absorbed, FRAME, 110)


def test_a_check_holds_for_a_star_that_has_only_moved(absorbed):
    frame = INSTRUMENT.absorption_frame(1, velocity=-20 * u.km / u.s)
    check = absorbed.check(frame, workers=1)
    clean = INSTRUMENT.absorption_frame(velocity=-20 * u.km / u.s, noise=False)
    noise = np.std((frame.flux - clean.flux) / frame.blaze) / 300**2
    assert check.holds
    assert [check.rms, check.noise] == pytest.approx([noise, noise], rel=0.04)
    assert check.gaussian_rms > 1.2 * check.rms
    assert "nan" not in str(check).lower()


def test_a_check_measures_a_drift(absorbed):
    check = absorbed.check(INSTRUMENT.absorption_frame(2, drift=100 * u.m / u.s), workers=1)
    assert (check.shape_holds, check.solution_holds) == (True, False)
    assert check.drift.value == pytest.approx(100, abs=5)


def test_a_check_measures_a_widening(absorbed):
    wider = replace(INSTRUMENT, fwhm=1.05 * INSTRUMENT.fwhm)
    check = absorbed.check(wider.absorption_frame(3), workers=1)
    assert not check.shape_holds
    assert check.width_change == pytest.approx(0.05, abs=0.007)


def test_a_check_sees_another_shape(absorbed):
    check = absorbed.check(replace(INSTRUMENT, family="skewed").absorption_frame(4), workers=1)
    assert not replace(check, width_change=0.0).shape_holds


def test_a_moving_template_alone_cannot_check_the_solution(absorbed):
    [cell] = INSTRUMENT.cell().templates
    moving = sip.Absorption(np.exp(cell.log_wavelength) * u.AA, cell.transmission, moving=True)
    check = absorbed.check(INSTRUMENT.absorption_frame(5), moving, workers=1)
    assert check.solution_holds is None
    assert "at rest" in check.notes[-1]
