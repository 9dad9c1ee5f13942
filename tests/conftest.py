import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import specutils_ip as sip
from specutils_ip.simulate import Instrument

DATA = Path(os.environ.get("SPECUTILS_IP_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_configure():
    """Give each of xdist's workers cores of its own, so that it does not start a thread for every core."""
    if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
        index, count = (
            int(os.environ["PYTEST_XDIST_WORKER"][2:]),
            int(os.environ["PYTEST_XDIST_WORKER_COUNT"]),
        )
        if cores := sorted(os.sched_getaffinity(0))[index::count]:
            os.sched_setaffinity(0, cores)
            threadpool_limits(len(cores))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real spectra, which are other people's and are read in place."""
    if not DATA.is_dir():
        pytest.skip("the real spectra are not distributed: set SPECUTILS_IP_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def small_instrument():
    return Instrument(orders=tuple(range(108, 102, -1)), n_pixels=1024, seams={})


@pytest.fixture(scope="session")
def small_frame(small_instrument):
    return small_instrument.comb_frame(seed=1)


@pytest.fixture(scope="session")
def small_calibration(small_frame):
    return sip.calibrate(small_frame)


@pytest.fixture(scope="session")
def instrument():
    """Three full-length orders, so that they overlap."""
    return Instrument(orders=(112, 111, 110), seams={})


@pytest.fixture(scope="session")
def frame(instrument):
    return instrument.comb_frame()


@pytest.fixture(scope="session")
def joint(frame):
    return sip.calibrate(frame, seams=())


@pytest.fixture(scope="session")
def gaussian(frame):
    return sip.calibrate(frame, method="gaussian", seams=())


@pytest.fixture
def cache_list(tmp_path_factory, monkeypatch):
    """Return a function that stores rows of (ion, wavelength, amplitude) where specreduce looks for a name.

    The download cache is the test's own, and the network is forbidden.
    """
    from astropy.utils.data import conf, import_file_to_cache

    data = pytest.importorskip("specreduce.calibration_data")
    home = tmp_path_factory.mktemp("cache")
    (home / "specreduce").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    monkeypatch.setenv("SPECREDUCE_CACHE_DIR", str(home / "specreduce"))

    def store(name, rows):
        rows = [("ion", "wave", "NIST", "Instr", "amplitude", "Source")] + [
            (ion, f"{wave:.5f}", 1, 0, f"{amplitude:.6g}", "test") for ion, wave, amplitude in rows
        ]
        path = home / name
        path.write_text("".join("|" + "".join(f"{cell:>14} |" for cell in row) + "\n" for row in rows))
        url = f"{data.PYPEIT_DATA_URL}/arc_lines/lists/{name}_lines.dat"
        import_file_to_cache(url, str(path), pkgname="specreduce")
        assert any((home / "specreduce").iterdir())

    with conf.set_temp("allow_internet", False):
        yield store
