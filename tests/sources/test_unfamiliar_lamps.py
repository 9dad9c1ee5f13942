"""Lamps as users bring them: drawn from scratch, on any scale, and with the flaws of real extractions."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from drawn_lamps import Arc

import specutils_ip as sip

ARC, X, CGS = Arc(), np.arange(1024), u.erg / u.s / u.cm**2 / u.AA
TRAIN = Arc(lines=71, even=True)


def calibrate(flux, **more):
    return sip.calibrate(sip.Frame(flux, **more), sip.Lamp())


def assert_true(arc, calibration, limit):
    miss, stated = arc.miss(calibration)
    assert miss < min(limit, 3 * stated + 0.002)


@pytest.mark.parametrize(
    ("arc", "limit"),
    [
        (Arc(lines=3, pixels=64, fwhm=3), 0.01),
        (Arc(lines=3, pixels=200, fwhm=12), 0.01),
        (Arc(lines=8, pixels=512), 0.005),
        (Arc(fwhm=1.8), 0.02),
        (Arc(fwhm=12, pixels=2048), 0.005),
        (Arc(fwhm=3, growth=0.5, rows=3), 0.02),  # 0.2 to 1.6% over six draws
        (Arc(shape="winged"), 0.01),
        (Arc(continuum=5e4), 0.01),
        (Arc(fwhm=8, even=True), 0.005),
        (TRAIN, 0.005),
    ],
    ids=[
        "short",
        "few",
        "eight",
        "narrow",
        "wide",
        "growing",
        "wings",
        "continuum",
        "equally bright",
        "comb",
    ],
)
def test_any_number_and_width_of_lines_gives_the_true_profile(arc, limit):
    calibration = calibrate(arc.counts())
    assert_true(arc, calibration, limit)
    assert calibration.lines["used"].sum() >= 0.9 * arc.lines * arc.rows


def test_a_lobe_that_every_line_has_stays_in_the_profile():
    arc = Arc(shape="lobed", rows=2)
    calibration = calibrate(arc.counts())
    profile, lobe = calibration.profiles[1].at(512), 1.8 * arc.fwhm
    assert profile(lobe) == pytest.approx(arc.profile(512, lobe), rel=0.1)
    assert profile(lobe) > 1.2 * profile(np.linspace(0, lobe)).min()
    assert len(calibration.lines) == 2 * arc.lines


@pytest.mark.parametrize("stated", [False, True], ids=["no errors", "errors"])
@pytest.mark.parametrize("scale", [1 / 6e4, 1e-20, 1e15])
def test_the_scale_of_the_flux_does_not_matter(scale, stated):
    unit = CGS if stated else 1
    error = np.sqrt(ARC.light() + 25) * scale * unit if stated else None
    # Without errors, ten draws give up to 0.4%, which is twice the stated error.
    assert_true(ARC, calibrate(ARC.counts() * scale * unit, uncertainty=error), 0.004)


def with_gaps(flux, value):
    return np.where((X < 90) | (np.abs(X - 435) < 35) | (X > 893), value, flux)


def with_rays(flux, count, length):
    random, flux = np.random.default_rng(3), flux.copy()
    for start in random.integers(0, X.size - length, count):
        flux[:, start : start + length] += 10 ** random.uniform(4, 5.3) * random.uniform(0.5, 1, length)
    return flux


FLAWS = {
    "sky subtracted": lambda: replace(ARC, continuum=3000).counts() - 3000,
    "too much subtracted": lambda: ARC.counts() - 300,
    "NaN gaps": lambda: with_gaps(ARC.counts(), np.nan),
    "zero padding": lambda: with_gaps(replace(ARC, continuum=3000).counts(), 0),
    "clipped": lambda: np.minimum(ARC.counts(), 3e4),
    "clipped, then flat-fielded": lambda: (
        np.minimum(ARC.counts(), 2e4) * np.random.default_rng(0).normal(1, 0.005, X.size)
    ),
    "hot pixels": lambda: with_rays(ARC.counts(), 20, 1),
    "cosmic rays brighter than the lines": lambda: with_rays(ARC.counts(), 10, 2),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_of_the_extraction_does_not_bend_the_profile(flaw):
    assert_true(ARC, calibrate(FLAWS[flaw]()), 0.01)


@pytest.mark.parametrize(
    "arc", [ARC, Arc(continuum=0), Arc(even=True, lines=16)], ids=["plain", "bare", "ties"]
)
def test_a_frame_without_noise_keeps_all_its_lines(arc):
    calibration = calibrate(arc.light())
    assert_true(arc, calibration, 0.02 if arc.even else 0.002)
    assert calibration.lines["used"].sum() == arc.lines


@pytest.mark.parametrize(
    ("light", "cause"),
    [
        (1e5 - ARC.light(), "as in a star"),
        (1e5 * np.exp(-Arc(lines=150).light() / 4e4), "as in a star"),
        (1e5 * (1 - (X / 600 - 0.85) ** 2), "flat"),
        (1e6 * np.exp(-((X / 150 - 3.4) ** 2)) + 20, "flat"),
        (1e5 * (1 + 0.1 * np.sin(X / 5)), "flat"),
        (np.full(X.size, 25), "dark"),
        (with_rays(np.full((1, X.size), 25.0), 15, 2), "cosmic ray"),
    ],
    ids=["star", "crowded star", "flat", "steep flat", "fringed flat", "dark", "dark with cosmic rays"],
)
@pytest.mark.parametrize("scale", [1, 1e-5])
def test_what_is_no_lamp_is_refused_as_what_it_is(light, cause, scale):
    with pytest.raises(sip.InputError, match=f"No lamp was found.*{cause}"):
        calibrate(scale * np.random.default_rng(0).poisson(light))


def test_two_lamps_on_different_scales_share_one_profile():
    frames = [sip.Frame(ARC.counts()), sip.Frame(Arc(lines=9, seed=20).counts() / 6e4)]
    calibration = sip.calibrate(frames, sip.Lamp())
    assert_true(ARC, calibration, 0.003)
    assert np.bincount(calibration.lines["exposure"]).tolist() == [15, 9]


def test_two_lamps_through_different_slits_are_warned_of():
    frames = [sip.Frame(ARC.counts()), sip.Frame(Arc(fwhm=6, seed=20).counts())]
    with pytest.warns(sip.CalibrationWarning, match="another slit|do not share a profile") as heard:
        sip.calibrate(frames, sip.Lamp())
    assert len(heard) == 2


def test_a_lamp_may_come_before_the_comb():
    comb = sip.Comb(4 * u.GHz, 18 * u.GHz)
    wavelength = comb.wavelength(30000 + (X + 0.0) * TRAIN.lines / X.size - 0.5)
    frames = [sip.Frame(arc.counts(), wavelength=wavelength) for arc in (ARC, TRAIN)]
    calibration = sip.calibrate(frames, [sip.Lamp(), comb])
    assert_true(ARC, calibration, 0.003)
    assert calibration.solutions[0].pixel(wavelength.value[20:-20]) == pytest.approx(X[20:-20], abs=0.02)


def test_at_low_resolution_a_frame_three_pixels_off_still_belongs_to_its_calibration():
    def true(pixel):
        return (5000 + pixel + 4e-5 * pixel**2) * u.AA

    frame = sip.Frame(ARC.counts(), wavelength=true(X + 3))
    calibration = sip.calibrate(frame, sip.Lamp(QTable({"wavelength": true(ARC.centres[0])})))
    (spectrum,) = calibration.apply(frame)
    assert spectrum.spectral_axis.value == pytest.approx(true(X).value, abs=0.03)
    with pytest.raises(sip.InputError, match="another instrument or set-up"):
        calibration.apply(frame.replace(wavelength=true(X + 30)))


def test_4mosts_arcs_agree_with_each_other_and_its_continuum_source_is_refused(real_data):
    def read(name):
        return np.loadtxt(real_data / f"etalon/spectra_{name}_green.csv", delimiter=",", skiprows=1)[:, 1]

    caesium, xenon = (calibrate(read(name)).profiles[0].at(2500).fwhm for name in ("Cs", "Xe"))
    assert caesium == pytest.approx(xenon, rel=0.1)
    with pytest.raises(sip.InputError, match="flat"):
        calibrate(read("LDLS"))
