import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from layouts import counts, echelle, table, write_e2ds, write_fits, write_hpf
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumCollection, SpectrumList
from specutils.io.registers import identify_spectrum_format

from specutils_ip import Frame, InputError
from specutils_ip.io import frame_formats, register_format, unregister_format

FLUX, WAVE = counts(2), echelle([111, 110])


def spectrum(row, **changes):
    arguments = {"flux": FLUX[row] * u.Jy, "spectral_axis": WAVE[row] * u.AA, "meta": {"order": 111 - row}}
    arguments |= {"uncertainty": VarianceUncertainty(FLUX[row]), "mask": FLUX[row] > 20000}
    return Spectrum(**(arguments | changes))


@pytest.mark.parametrize("gather", [SpectrumList, SpectrumCollection.from_spectra])
def test_spectra_become_rows(gather):
    frame = Frame.from_spectra(gather([spectrum(0), spectrum(1)]))
    assert_allclose([frame.flux, frame.uncertainty**2, frame.wavelength.value], [FLUX, FLUX, WAVE])
    assert_array_equal(frame.mask, FLUX > 20000)
    assert (list(frame.orders), frame.unit) == ([111, 110], u.Jy)


def test_rows_in_other_units_are_converted():
    other = spectrum(
        1,
        flux=FLUX[1] * 1e3 * u.mJy,
        spectral_axis=(WAVE[1] * u.AA).to(u.THz, u.spectral()),
        uncertainty=InverseVariance(1e-6 / FLUX[1]),
    )
    frame = Frame.from_spectra([spectrum(0), other])
    assert_allclose(
        [frame.flux, frame.uncertainty**2, frame.wavelength.value], [FLUX, FLUX, WAVE], rtol=1e-14
    )


def test_a_2d_spectrum_on_pixels_has_no_wavelengths():
    given = Spectrum(
        flux=FLUX * u.ct, spectral_axis=np.arange(24) * u.pix, uncertainty=StdDevUncertainty(FLUX)
    )
    frame = Frame.from_spectra(given, orders=[4, 5])
    assert (frame.wavelength, list(frame.orders)) == (None, [4, 5])
    assert_array_equal(frame.uncertainty, FLUX)


def test_spectra_that_make_no_frame_are_refused():
    with pytest.raises(InputError, match="same number of pixels"):
        Frame.from_spectra([spectrum(0), spectrum(1)[:5]])
    with pytest.raises(InputError, match="Only some"):
        Frame.from_spectra([spectrum(0), spectrum(1, uncertainty=None)])
    with pytest.raises(InputError, match="Expected a Spectrum"):
        Frame.from_spectra(FLUX)


def test_specutils_detects_and_reads_our_formats(tmp_path):
    flux = write_hpf(tmp_path / "hpf.fits")
    spectra = SpectrumList.read(tmp_path / "hpf.fits", fibre="sky")
    assert_array_equal([member.flux.value for member in spectra], flux["Sky"])
    assert Frame.from_spectra(spectra).meta["fibre"] == "sky"


def test_specutils_gets_vacuum_wavelengths(tmp_path):
    air = write_e2ds(tmp_path / "e2ds_A.fits", [111, 110])
    spectra = SpectrumList.read(tmp_path / "e2ds_A.fits", format="ip-harps-e2ds")
    assert_allclose(spectra[1].spectral_axis.to_value(u.AA), air[1] * 1.0002777, rtol=2e-7)
    assert spectra[1].meta["order"] == 110


def test_files_that_specutils_reads_stay_unambiguous(tmp_path):
    spectrum(0, meta={}).write(tmp_path / "own.fits", format="tabular-fits")
    assert identify_spectrum_format(str(tmp_path / "own.fits"), SpectrumList) == "tabular-fits"
    hdu = table(spectrum=FLUX, uncertainty=FLUX, wavelength=WAVE, bary_wavelength=WAVE)
    both = write_fits(tmp_path / "both.fits", extensions={"optimal": hdu})
    assert Frame.read(both).meta["format"] == "expres"
    assert identify_spectrum_format(str(both), SpectrumList) == "tabular-fits"


def test_users_can_add_a_format(tmp_path):
    path = write_fits(tmp_path / "a.fits", {"INSTRUME": "MINE", "GAIN": 2.0}, {"X": FLUX})

    def read(source, options):
        return {"flux": source.image("x") * source.number("GAIN"), "wavelength": WAVE * u.AA}

    register_format("mine", lambda source: source.text("INSTRUME") == "MINE", read)
    try:
        assert_array_equal(Frame.read(path).flux, 2 * FLUX)
        assert Frame.read(path).meta["instrument"] == "MINE"
        assert_array_equal(SpectrumList.read(path)[1].flux.value, 2 * FLUX[1])
        with pytest.raises(InputError, match="already"):
            register_format("MINE", bool, read)
    finally:
        unregister_format("mine")
    assert "mine" not in frame_formats()
    assert_array_equal(Frame.read(path).flux, FLUX)
