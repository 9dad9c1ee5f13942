import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.figure import Figure

from specutils_ip import InputError, calibrate
from specutils_ip.diagnostics import plots
from specutils_ip.diagnostics import statistics as stats
from specutils_ip.distortion import Distortion


def test_a_map_puts_each_value_at_its_place_under_its_unit():
    pixel, order = np.tile([100.0, 200, 300], 2), np.repeat([5, 6], 3)
    table = QTable({"order": order, "pixel": pixel, "speed": [1, 2, np.nan, 4, 5, -6] * u.m / u.s})
    given = Figure().subplots(2)
    top, main = plots.plot_detector(table, "speed", given, signed=True)
    (tiles,) = main.collections
    centres = [path.vertices[:4].mean(axis=0) for path in tiles.get_paths()]
    assert [top, main] == list(given) and top.get_xlabel() == "Speed (m/s)"
    assert np.allclose(centres, np.delete(np.transpose([pixel, order]), 2, axis=0))
    assert list(tiles.get_array()) == [1, 2, 4, 5, -6] and tiles.norm(0) == 0.5


def test_profiles_in_velocity_have_unit_area_and_the_true_width(joint, instrument):
    ax = plots.plot_profiles(joint, 111, Figure().subplots(), velocity=True)
    offset, value = ax.lines[8].get_data()
    assert ax.get_xlabel() == "Offset (km/s)"
    assert np.trapezoid(value, offset) == pytest.approx(1)
    assert 0.82 * value.max() == pytest.approx(instrument.profile(111, 2180.0, 0.0), rel=0.03)


def test_the_spectrum_is_the_frames_own_flux_over_its_blaze(joint, frame):
    main, residual = plots.plot_spectrum(joint, frame, 111, Figure().subplots(2), pixels=(100, 400))
    assert main.lines[0].get_ydata() == pytest.approx((frame.flux / frame.blaze)[1, 100:401])
    assert np.std(residual.lines[0].get_ydata()) == pytest.approx(1, abs=0.25)
    with pytest.raises(InputError, match="pixels must span"):
        plots.plot_spectrum(joint, frame, 111, pixels=(5000, 6000))


def test_errors_are_drawn_with_their_slope_and_quadratics(joint, displaced):
    lines = stats.line_quantities(displaced(joint, 50.0))
    ax = plots.plot_errors(lines, ax=Figure().subplots(), distortion=Distortion.fit(lines))
    assert ax.get_ylabel() == "Measured minus true wavelength (m/s)"
    assert all(np.median(line.get_ydata()) == pytest.approx(50, abs=1) for line in ax.lines)
    assert "per 100 nm" in ax.get_legend().get_texts()[0].get_text()


def test_pair_histograms_overlay_and_say_when_there_are_none(joint, gaussian, short_frame):
    ax = plots.plot_pairs(gaussian, plots.plot_pairs(joint, Figure().subplots()))
    counts, edges, _ = ax.patches[0].get_data()
    assert counts @ np.diff(edges) == pytest.approx(len(stats.mode_pairs(joint)), rel=0.03)
    assert [text.get_text().split(":")[0] for text in ax.get_legend().get_texts()] == ["joint", "gaussian"]
    empty = plots.plot_pairs(calibrate(short_frame, method="gaussian"), Figure().subplots())
    assert empty.texts[0].get_text() == "No line is seen in two orders"


def test_an_empty_figure_gets_the_plots_panels_and_a_used_one_is_refused(joint):
    figure = Figure()
    assert plots.plot_detector(stats.profile_shapes(joint), "fwhm", figure) == figure.axes
    with pytest.raises(InputError, match="Axes"):
        plots.plot_wings(joint, figure)


def test_plots_make_their_own_axes_and_refuse_too_few(joint, frame):
    plt.switch_backend("agg")
    try:
        assert [ax.get_title() for ax in plots.plot_all_profiles(joint)] == [
            "Order 112",
            "Order 111",
            "Order 110",
        ]
        assert plots.plot_trend(joint, "flux").get_xlabel() == "Flux of the line (electron)"
        assert plots.plot_line(joint, frame, 110)[1].get_xlabel() == "Position in order 110 (px)"
    finally:
        plt.close("all")
    with pytest.raises(InputError, match="must hold 2 Axes"):
        plots.plot_line(joint, frame, 110, Figure().subplots())
    with pytest.raises(InputError, match="only 2 panels"):
        plots.plot_all_profiles(joint, Figure().subplots(2))
