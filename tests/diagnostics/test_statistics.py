from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable
from scipy.optimize import brentq

from specutils_ip import Comb, Frame, InputError, calibrate, fit_profile
from specutils_ip.diagnostics import statistics as stats
from specutils_ip.simulate import Instrument

C = 299792458.0
M_S = u.m / u.s


def test_describe_leaves_out_missing_values_and_keeps_units():
    values = np.append(np.arange(101.0), [np.nan, 1e9])
    table = QTable({"speed": MaskedColumn(values, mask=values == 1e9, unit=M_S), "pixel": values})
    summary = stats.describe(table)
    row = summary.loc["speed"]
    assert list(summary["quantity"]) == ["speed"]
    assert [row[name] for name in ("unit", "count", "median", "mad", "p16")] == ["m / s", 101, 50, 25, 16]
    with pytest.raises(InputError, match="no column 'sped'"):
        stats.describe(table, ["sped"])


def test_centre_errors_are_velocities_that_match_the_true_scatter(joint, instrument):
    lines = stats.line_quantities(joint)
    own = lines[lines["order"] == 111]
    miss = (instrument.wavelength(111, own["pixel"]) / own["wavelength"] - 1) * C * M_S
    # Neighbours share the error of the profile's own centre, which is stated apart and cancels here.
    pull = np.diff(miss) / np.hypot(own["centre_err"][1:], own["centre_err"][:-1])
    assert np.std(pull).value == pytest.approx(1, abs=0.2)
    summary = stats.line_statistics(joint)
    assert summary.loc["chi2_red"]["median"] < 1.5 < 50 < summary.loc["gaussian_chi2_red"]["median"]


def test_long_range_slope_recovers_an_injected_tilt(joint, displaced):
    tilt = 7 + 0.3 * (joint.lines["wavelength"].to_value(u.nm) - 550)
    lines = stats.line_quantities(displaced(joint, tilt))
    fit = stats.long_range_slope(lines, "wavelength_error", 5500 * u.AA)[0]
    assert (fit["slope"] * 100 * u.nm).to_value(M_S) == pytest.approx(30, abs=3)
    assert fit["offset"].to_value(M_S) == pytest.approx(7, abs=0.3)
    assert np.isnan(stats.long_range_slope(lines[lines["order"] != 110], "wavelength_error")["slope"][0])


def test_pairs_are_the_redder_order_minus_the_bluer(joint, instrument, displaced):
    pairs = stats.mode_pairs(displaced(joint, 30.0 * (joint.lines["order"] == 110)))
    assert np.all(pairs["other_order"] == pairs["order"] + 1)
    assert stats.by_order(pairs, "difference")["mean"].value == pytest.approx([30, 0], abs=3)
    ends = [instrument.comb.mode(instrument.wavelength(order, [0, 4095])) for order in instrument.orders]
    assert len(pairs) == pytest.approx(ends[1][0] - ends[0][1] + ends[2][0] - ends[1][1], abs=8)


def test_pair_shares_count_the_pairs_within_each_limit(joint, displaced):
    exact = displaced(joint, -joint.lines["residual"].value)
    row = stats.pair_statistics(displaced(exact, np.where(joint.lines["order"] == 111, 7.0, 0)))[0]
    assert (row["within_5"], row["within_10"], row["within_20"]) == (0, 1, 1)
    assert row["std"].to_value(M_S) == pytest.approx(7, abs=0.2)


def test_exposures_are_never_paired_with_each_other(gaussian, two_exposures):
    one, two = stats.polynomial_scatter(gaussian), stats.polynomial_scatter(two_exposures)
    assert len(stats.mode_pairs(two_exposures)) == pytest.approx(2 * len(stats.mode_pairs(gaussian)), abs=6)
    # The second exposure has drifted by 40 m/s, which a shared polynomial would count as scatter.
    assert two["scatter"].value == pytest.approx(one["scatter"].value, rel=0.1)
    assert two["lines"] == pytest.approx(2 * one["lines"], abs=3)


def test_polynomial_scatter_measures_injected_noise_in_the_middle_of_the_rows(joint, displaced):
    middle = np.abs(joint.lines["pixel"] / 4096 - 0.5) <= 0.4
    noise = np.random.default_rng(1).normal(0, np.where(middle, 50, 900))
    noisy = displaced(joint, noise)
    noisy.lines["used"] = np.arange(noise.size) % 2 == 0
    found = stats.polynomial_scatter(noisy)
    assert found["scatter"].to_value(M_S) == pytest.approx(50, rel=0.12)
    assert found["lines"] == pytest.approx(middle.sum(), abs=3)
    assert stats.polynomial_scatter(joint, [110])["lines"] == np.sum(middle & (joint.lines["order"] == 110))
    with pytest.raises(InputError, match="None of these orders"):
        stats.polynomial_scatter(joint, [7])


def test_polynomial_scatter_agrees_with_an_independent_measurement_of_hrs(real_data):
    hrs = real_data / "hrs"
    frame = Frame.read(hrs / "comb.fits", wavelength=hrs / "wavelength.fits", first_order=77, read_noise=19.4)
    calibration = calibrate(frame, Comb(9.52 * u.GHz, 25 * u.GHz), method="gaussian", orders=range(84, 123))
    calibration.lines["pixel"] = calibration.lines["gaussian_pixel"]
    found = stats.polynomial_scatter(calibration)
    # That measurement took pixels 400 to 3700, a little more than the middle 80%.
    assert (found["lines"], found["pairs"]) == pytest.approx((11348, 3471), rel=0.03)
    assert (found["scatter"].value, found["pair_scatter"].value) == pytest.approx((45.4, 73.3), rel=0.04)


@pytest.mark.parametrize("descending", [False, True])
def test_a_pull_towards_the_brighter_neighbour_is_positive_either_way_round(descending, displaced):
    frame = Instrument(orders=(100,), seams={}, descending=descending).comb_frame()
    calibration = calibrate(frame, method="gaussian", seams=())
    lines = calibration.lines
    pulled = displaced(calibration, 0.1 * lines["imbalance"] * lines["pixel_velocity"].value)
    assert stats.polynomial_scatter(pulled)["imbalance_correlation"] > 0.8
    assert stats.trend_statistics(pulled).loc["imbalance"]["correlation"] > 0.8


def test_trends_single_out_a_pixel_phase_error(joint, displaced):
    wobbly = displaced(joint, 6 * np.sin(2 * np.pi * joint.lines["pixel"]))
    trends, binned = stats.trend_statistics(wobbly), stats.residual_trend(wobbly, "phase")
    assert trends.loc["phase"]["effect"].to_value(M_S) == pytest.approx(6 / np.sqrt(2), abs=0.4)
    assert [row["significance"] > 5 for row in trends] == [True, False, False]
    assert binned["shift"].value == pytest.approx(6 * np.sin(2 * np.pi * binned["phase"].value), abs=1.5)


def test_a_held_out_line_cannot_pull_the_solution_towards_itself(frame, displaced):
    flexible = calibrate(frame, method="gaussian", preset="harps", orders=[110])
    before = stats.held_out_lines(flexible)
    assert np.std(before["held_out"]) > 1.15 * np.std(before["residual"])
    moved = flexible.lines["mode"] == before["mode"][100]
    after = stats.held_out_lines(displaced(flexible, 8.0 * moved))
    assert (after["held_out"] - before["held_out"])[100].to_value(M_S) == pytest.approx(8, abs=0.05)


def test_held_out_lines_of_a_sound_solution_scatter_as_their_errors_say(joint):
    pull = stats.held_out_lines(joint)["held_out"] / stats.line_quantities(joint)["centre_err"]
    assert np.std(pull).value == pytest.approx(1.05, abs=0.15)


def test_shapes_match_the_true_profile(joint, instrument):
    shapes = stats.profile_shapes(joint)
    for row in shapes[shapes["order"] == 110][[5, 30, 55]]:
        peak = instrument.profile(110, row["pixel"], np.linspace(-1, 1, 201)).max()

        def flanks(level, pixel=row["pixel"], peak=peak):
            return [
                brentq(lambda x: instrument.profile(110, pixel, x) - level * peak, 0, end) for end in (-9, 9)
            ]

        fwhm = np.ptp(flanks(0.5))
        ends = instrument.wavelength(110, row["pixel"] + np.array([-fwhm, fwhm]) / 2)
        assert row["fwhm"].to_value(u.pix) == pytest.approx(fwhm, rel=0.01)
        assert row["resolving_power"] == pytest.approx((ends.mean() / np.ptp(ends)).value, rel=0.01)
        assert row["asymmetry"].value == pytest.approx(np.mean(flanks(0.2)) - np.mean(flanks(0.8)), abs=0.02)


def test_shapes_leave_out_light_that_is_not_counted_as_profile(joint):
    broad = {k: replace(grid, shoulder=np.full(grid.value.shape, 0.03)) for k, grid in joint.profiles.items()}
    shapes = stats.profile_shapes(replace(joint, profiles=broad))
    assert shapes["fwhm"][9].value == pytest.approx(joint.ip(112, pixel=shapes["pixel"][9]).fwhm, rel=1e-3)


def test_comparisons_are_the_first_minus_the_second(joint, displaced):
    lines = stats.compare_lines(displaced(joint, 5.0), joint)
    assert lines["centre_velocity"].value == pytest.approx(5, abs=1e-4)
    assert lines["wavelength_difference"].value == pytest.approx(5, abs=1e-4)
    # If the lines have drifted to the red, a pixel sees bluer light.
    scales = stats.compare_scales(joint.shifted(5 * M_S), joint)
    assert scales["scale_difference"].value == pytest.approx(-5, abs=1e-4)


def test_comparisons_refuse_another_detector_or_comb(joint, instrument, short_frame):
    with pytest.raises(InputError, match="not of one detector"):
        stats.compare_scales(joint, calibrate(short_frame, method="gaussian"))
    tuned = instrument.comb_frame(comb=Comb(9 * u.GHz, 18 * u.GHz))
    with pytest.raises(InputError, match="no lines in common"):
        stats.compare_lines(joint, calibrate(tuned, method="gaussian", orders=[110]))


def test_a_stack_of_blended_lines_is_freed_of_their_neighbours():
    instrument = Instrument(orders=(110,), n_pixels=1024, fwhm=6.0, seams={}, background=0)
    frame = instrument.comb_frame()
    stack = stats.stack_samples(calibrate(frame), frame, 110, 500)
    true = instrument.profile(110, 500.0, stack["offset"].value)
    assert np.abs(stack["value"] - true).max() < 0.02 * true.max()
    assert fit_profile(*stack.itercols()).profile.fwhm.value == pytest.approx(5.85, abs=0.15)


def test_only_the_empirical_profile_fits_one_line(joint, frame, instrument):
    fits = stats.line_fits(joint, frame, 110, 700).meta["fits"]
    wavelength = instrument.comb.wavelength(np.round(instrument.comb.mode(instrument.wavelength(110, 700))))
    assert fits["empirical"]["centre"] == pytest.approx(instrument.pixel(110, wavelength), abs=0.02)
    assert fits["empirical"]["chi2_red"] < 3 < 50 < fits["gaussian"]["chi2_red"]


def test_without_wavelengths_statistics_are_in_pixels_or_refused(profiles_only):
    assert stats.line_statistics(profiles_only).loc["centre_err"]["unit"] == "pix"
    assert "length_scale" in stats.profile_shapes(profiles_only).colnames
    found = stats.polynomial_scatter(profiles_only)
    assert np.isnan([found["scatter"].value, found["pair_scatter"].value]).all()
    assert found["lines"] > 50 and found["chi2_red"] < 3
    for statistic in (stats.mode_pairs, stats.held_out_lines, stats.trend_statistics):
        with pytest.raises(InputError, match="Wavelengths are needed"):
            statistic(profiles_only)
