import socket

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils import iers

import specutils_ip as sip
from specutils_ip.batch.barycentric import barycentric

# The pole of the ecliptic, which never sets at this site, and towards which the Earth hardly moves.
CARDS = {"RA": "18:00:00", "DEC": "+66:33:39", "EQUINOX": 2000, "EXPTIME": 600, "OBSERVAT": "TLS"}


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    tried = []
    monkeypatch.setattr(socket, "socket", lambda *given, **_: tried.append(given))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *given, **_: tried.append(given))
    with iers.conf.set_temp("auto_download", True):
        yield
        assert iers.conf.auto_download
    assert not tried


def found(folder, **changes):
    header = fits.Header()
    header.update(CARDS | {"MJD-OBS": 60000.0} | changes)
    fits.writeto(folder / "a.fits", np.ones(64), header, overwrite=True)
    return barycentric(sip.Frame.read(folder / "a.fits"))


@pytest.mark.filterwarnings("ignore:.*(dubious year|polar motion)")
@pytest.mark.parametrize("mjd", [60000.0, 66000.0])
def test_it_needs_no_network_even_beyond_the_bundled_tables(tmp_path, mjd):
    bjd, correction, _ = found(tmp_path, **{"MJD-OBS": mjd})
    assert (bjd - 2400000.5 - mjd) * 86400 == pytest.approx(300 + 69.2, abs=1)
    assert abs(correction) < 130


@pytest.mark.parametrize(
    "ra", [270.0, (18.0, "[hours]"), (18.0, "18:00:00.0 at the start"), "18 00 00", (180000.0, "hhmmss.s")]
)
def test_every_plain_spelling_of_an_angle_agrees(tmp_path, ra):
    assert found(tmp_path, RA=ra) == found(tmp_path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"RA": 18.0}, "plain unit"),
        ({"EQUINOX": 0.0}, "equinox"),
        ({"EXPTIME": ""}, "length"),
        ({"OBSERVAT": "home"}, "site"),
        ({"OBSERVAT": "home", "LONGITUD": 11.7, "LATITUDE": 51.0}, "east or west"),
        ({"DEC": "-66:33:39"}, "horizon"),
    ],
)
def test_nothing_is_guessed(tmp_path, changes, cause):
    *values, origin = found(tmp_path, **changes)
    assert np.isnan(values).all()
    assert cause in origin


def test_tautenburg_agrees_with_an_independent_correction(real_data):
    for number, bjd, correction in np.loadtxt(real_data / "tls/barycentric.txt")[[0, 13]]:
        ours = barycentric(sip.Frame.read(real_data / f"tls/TV{number:05.0f}.fits"))
        assert ours[0] == pytest.approx(bjd, rel=0, abs=0.2 / 86400)
        assert ours[1] == pytest.approx(correction, abs=0.1)


def test_the_correction_of_a_pipeline_is_preferred_and_ours_is_near_it(real_data):
    frame = sip.Frame.read(path := next(real_data.glob("harps/HARPS.2006*e2ds*")))
    stated = fits.getval(path, "ESO DRS BERV") * 1e3
    assert barycentric(frame)[1] == stated
    # That pipeline leaves out the relativistic terms, and includes this fast star's proper motion.
    assert barycentric(frame.replace(meta=frame.meta | {"berv": None}))[1] == pytest.approx(
        stated + 4.7, abs=2
    )
