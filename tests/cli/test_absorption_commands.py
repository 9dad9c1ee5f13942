import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from scipy.ndimage import gaussian_filter1d
from specutils import SpectrumList

import specutils_ip as sip
from specutils_ip.batch.fingerprints import calibration_digest, fingerprint
from specutils_ip.cli import main

C = 299_792_458.0
WAVE = 5500 * np.exp(np.arange(24_000) * 100 / C)
#: Every fifteenth sample is a pixel.
PIXELS = 4000 + 15 * np.arange(1024)
VELOCITIES = (12_000, 12_300)
TEMPLATES = "--absorption cell.fits --moving star.fits,medium=vacuum,name=A"
HEADER = {"RA": "20:00:43.7", "DEC": "22:42:39", "EQUINOX": 2000, "EXPTIME": 600, "OBSERVAT": "TLS"}


def lines(seed, count, width, velocity=0):
    rng, sample = np.random.default_rng(seed), np.arange(WAVE.size) - np.log1p(velocity / C) * C / 100
    drawn = zip(rng.uniform(0, WAVE.size, count), rng.uniform(0.1, 0.7, count), strict=True)
    return np.exp(-sum(depth * np.exp(-0.5 * ((sample - at) / width) ** 2) for at, depth in drawn))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, cell, star = tmp_path_factory.mktemp("absorption"), lines(1, 400, 5), lines(2, 60, 25)
    star[500:900] = np.nan
    Table({"wave_vac": WAVE * u.AA, "flux": cell}).write(folder / "cell.fits")
    Table({"wave": WAVE * u.AA, "flux": star}).write(folder / "star.fits")
    for number, velocity in enumerate(VELOCITIES):
        flux = 2e5 * gaussian_filter1d(cell * lines(2, 60, 25, velocity), 20)[PIXELS]
        header = fits.Header(HEADER | {"MJD-OBS": 58381.81} if number else {})
        hdus = [fits.PrimaryHDU(np.random.default_rng(number).poisson(flux) * 1.0, header)]
        fits.HDUList([*hdus, fits.ImageHDU(WAVE[PIXELS], name="WAVE")]).writeto(
            folder / f"star_{number}.fits"
        )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(f"calibrate star_0.fits {TEMPLATES} -q -o first.asdf".split()) == 0
    return folder


@pytest.fixture(autouse=True)
def files(command, folder):
    shutil.copytree(folder, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("options", [TEMPLATES, "--processes 1"])
def test_adapt_writes_the_true_velocities(command, options):
    command(f"adapt first.asdf star_0.fits star_1.fits {options} -o v.ecsv")
    table = QTable.read("v.ecsv")
    assert table["velocity"].value == pytest.approx(VELOCITIES, abs=10)
    assert [*table["cell_depth"], *table["A_depth"]] == pytest.approx([1] * 4, abs=0.02)
    assert np.isnan(table["barycentric_velocity"][0])
    assert command.err.count("barycentric correction is NaN") == 1
    v, b, total = (table[name][1].value for name in ("velocity", "barycentric", "barycentric_velocity"))
    assert total == pytest.approx(C * ((1 + v / C) * (1 + b / C) - 1), abs=1e-4)
    assert "astropy" in table.meta["barycentric"][1]


def test_check_drift_and_separate_calibrations_take_templates(command):
    assert "The profile still holds" in command(f"check first.asdf star_1.fits {TEMPLATES}")
    command(f"drift first.asdf star_1.fits {TEMPLATES} -o drift.ecsv")
    assert abs(QTable.read("drift.ecsv")["drift"][0].value) < 5
    command(f"calibrate star_1.fits {TEMPLATES} --separately --pixels 100:900 -o out")
    made = sip.Calibration.read("out/star_1.asdf")
    assert made.absorbers.loc["A"]["velocity"].value == pytest.approx(VELOCITIES[1], abs=10)


def test_pixels_masks_the_rest():
    assert np.flatnonzero(~sip.Frame.read("star_0.fits", pixels=(3, 6)).mask[0]).tolist() == [3, 4, 5]


def test_dividing_by_the_cell_leaves_the_star(command):
    command("apply first.asdf star_1.fits --divide cell -o star_only.fits")
    flux = SpectrumList.read("star_only.fits")[0].flux.value / 2e5
    star = gaussian_filter1d(lines(2, 60, 25, VELOCITIES[1]), 20)[PIXELS]
    assert np.nanstd(flux - star) < 0.01
    assert np.isfinite(flux).mean() > 0.9


def test_a_file_keeps_the_templates_and_what_was_fitted():
    star = sip.Absorption.read("star.fits", medium="vacuum", moving=True, resolution=1e6)
    made = sip.calibrate(sip.Frame.read("star_0.fits"), sip.Absorption.read("cell.fits") * star, workers=1)
    made.write("made.asdf")
    read = sip.Calibration.read("made.asdf")
    assert read.sources == made.sources
    assert np.isnan(read.sources[0].templates[1].transmission).sum() == 400
    assert all(read.absorbers == made.absorbers)
    assert calibration_digest(read) == calibration_digest(made)


def test_a_fingerprint_covers_every_fact_of_a_template():
    frame, flux = sip.Frame.read("star_0.fits"), lines(1, 5, 5)
    changes = [{}, {"medium": "air"}, {"moving": True}, {"resolution": 1e5}, {"name": "B"}, {}]
    sources = [sip.Absorption(WAVE * u.AA, flux, **{"name": "A"} | each) for each in changes]
    sources.append(sip.Absorption(WAVE * u.AA, flux**1.001, name="A"))
    assert len({fingerprint(frame, source) for source in sources}) == len(sources) - 1


def test_mistakes_are_named_as_the_command_spells_them(command):
    np.save("bare.npy", np.c_[WAVE / 10, WAVE * 0 + 1])
    command.refuses("calibrate star_0.fits --moving bare.npy", "bare.npy,KEY=VALUE")
    command.refuses("calibrate star_0.fits --moving star.fits,colour=red", "no option 'colour'", status=2)
    command.refuses("calibrate star_0.fits --absorption cell.fits --estimate-comb", "comb's options")
    command.refuses("calibrate star_0.fits --absorption cell.fits -o cell.fits --overwrite", "also an input")
    command("calibrate star_0.fits --pixels 9:3", status=1)
    assert "error: pixels must be a start and a stop" in command.err
    command("apply first.asdf star_1.fits --divide water", status=1)
    assert "templates are cell, A" in command.err
