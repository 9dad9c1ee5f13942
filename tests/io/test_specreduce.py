from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Polynomial1D
from astropy.nddata import CCDData, VarianceUncertainty
from specutils import Spectrum

import specutils_ip as sip
from specutils_ip.air import vacuum_to_air
from specutils_ip.dispersion.solution import table_nodes
from specutils_ip.io import to_specreduce
from specutils_ip.simulate import Instrument

pytest.importorskip("specreduce")
PIXEL, KNOWN, GAIN, C = np.arange(1024), np.arange(30, 1024, 120), 2.0, 299792458.0


@pytest.fixture(scope="module")
def instrument():
    return Instrument(orders=(110,), n_pixels=1024, seams={})


@pytest.fixture(scope="module")
def exposure(instrument):
    """The simulator's frame carries the true wavelengths."""
    return instrument.lamp_frame()


def extracted(exposure, *, errors, bare=False):
    from specreduce.extract import BoxcarExtract
    from specreduce.tracing import FlatTrace

    slit = np.array([0, 0, 0, 0.25, 0.5, 0.25, 0, 0, 0])[:, None]
    variance = VarianceUncertainty(slit * (exposure.uncertainty / GAIN) ** 2) if errors else None
    image = CCDData(slit * exposure.flux / GAIN, unit=u.DN, uncertainty=variance)
    image = image.data if bare else image
    return BoxcarExtract(image, FlatTrace(image, 4), width=5).spectrum


@pytest.fixture(scope="module")
def fitted(exposure):
    from specreduce.wavecal1d import WavelengthCalibration1D

    theirs = WavelengthCalibration1D(pix_bounds=(0, 1024), ref_pixel=512)
    theirs.fit_lines(KNOWN, exposure.wavelength[0, KNOWN].to_value(u.AA), degree=3, refine_fit=False)
    return theirs


@pytest.fixture(scope="module")
def calibration(instrument, exposure, fitted):
    frame = sip.Frame.from_spectra(extracted(exposure, errors=True), wavelength=fitted.solution)
    return sip.calibrate(frame, instrument.lamp(), workers=1)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyDeprecationWarning")
def test_every_kind_of_solution_is_a_hint(exposure, fitted):
    from specreduce.wavelength_calibration import WavelengthCalibration1D

    arc, truth = extracted(exposure, errors=True), exposure.wavelength[0]
    older = WavelengthCalibration1D(
        arc, line_pixels=KNOWN * u.pix, line_wavelengths=truth[KNOWN].to(u.nm), input_model=Polynomial1D(3)
    )
    for solution in (fitted, fitted.solution, [fitted.solution], fitted.solution.gwcs, older, older.wcs):
        frame = sip.Frame.from_spectra(arc, wavelength=solution)
        assert u.allclose(frame.wavelength[0], truth, rtol=1e-7)
    assert u.allclose(sip.Frame.from_spectra(older.apply_to_spectrum(arc)).wavelength[0], truth, rtol=1e-7)
    assert u.allclose(
        sip.Frame.from_spectra(arc[100:], wavelength=fitted).wavelength[0], truth[100:], rtol=1e-7
    )
    assert frame.uncertainty * GAIN == pytest.approx(exposure.uncertainty)


def test_the_gain_gives_the_noise_that_an_image_lacked(exposure, caplog):
    arc = extracted(exposure, errors=False)
    with pytest.raises(sip.InputError, match="give gain"):
        sip.Frame.from_spectra(arc)
    sip.Frame.from_spectra(extracted(exposure, errors=False, bare=True))
    assert "lacks the photon noise" in caplog.text
    frame, bright = sip.Frame.from_spectra(arc, gain=GAIN * u.electron / u.DN), exposure.flux > 1e4
    assert frame.flux == pytest.approx(exposure.flux)
    assert frame.uncertainty[bright] == pytest.approx(np.sqrt(exposure.flux[bright]))


def test_what_cannot_serve_is_named(exposure, fitted, caplog):
    from specreduce.wavesol1d import WavelengthSolution1D

    arc = extracted(exposure, errors=True)
    for options, cause in [
        ({"wavelength": WavelengthSolution1D(None, (0, 1024), u.AA)}, "not been fitted"),
        ({"wavelength": [fitted, fitted]}, "one for each row"),
        ({"gain": -1}, "gain must be"),
    ]:
        with pytest.raises(sip.InputError, match=cause):
            sip.Frame.from_spectra(arc, **options)
    sip.Frame.from_spectra(fitted.solution.resample(arc))
    assert "widens the profile" in caplog.text


def test_our_solution_goes_back_and_is_true(calibration, exposure):
    low, high = calibration.coverage(0)
    inside = PIXEL[int(low) : int(high)]
    solution, arc = to_specreduce(calibration, 0), extracted(exposure, errors=True)
    truth = exposure.wavelength[0].to_value(u.AA)
    miss = C * (solution.pix_to_wav(inside) / truth[inside] - 1)
    assert np.sqrt(np.mean(miss**2)) < 3 * np.sqrt(
        np.mean(calibration.wavelength_error(0, inside).value ** 2)
    )
    assert solution.p2w_dldx(inside) == pytest.approx(np.gradient(truth)[inside], rel=1e-3)
    ours = calibration.apply(sip.Frame.from_spectra(arc))[0].spectral_axis
    assert u.allclose(Spectrum(arc.flux, wcs=solution.gwcs).spectral_axis, ours, rtol=1e-14)
    assert np.isfinite(solution.resample(arc).flux).all()
    in_air = to_specreduce(calibration, 0, medium="air").pix_to_wav(PIXEL)
    assert in_air == pytest.approx(vacuum_to_air(u.Quantity(ours)).value, rel=1e-13)


def test_the_way_back_keeps_a_seam_to_a_millimetre_per_second(calibration):
    def truth(x):
        return 5000 + 0.01 * (x + 0.05 * (x > 511.5)) - 1e-7 * x**2

    seamed = replace(calibration.solution(0), table=truth(table_nodes(1024)))
    solution = to_specreduce(replace(calibration, solutions={0: seamed}), 0)
    pixel = np.r_[PIXEL, PIXEL + 0.25]
    assert C * np.abs(solution.pix_to_wav(pixel) / truth(pixel) - 1).max() < 1e-3
    assert solution.wav_to_pix(truth(pixel)) == pytest.approx(pixel, abs=1e-6)
