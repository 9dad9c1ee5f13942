import re
import zlib
from dataclasses import replace
from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.dispersion.solution import table_nodes
from specutils_ip.io.asdf import extension
from specutils_ip.io.asdf.packing import packed, unpacked

RANDOM = np.random.default_rng(0)
SMOOTH = np.sin(np.linspace(0, 3, 6000) * np.arange(1, 5)[:, None])
ARRAYS = {
    "noise": RANDOM.normal(size=5000),
    "smooth": 5000 + SMOOTH,
    "rounded": np.round(SMOOTH * 2**24) / 2**24,
    "negative zero": -np.round(np.abs(SMOOTH)),
    "single": SMOOTH.astype("f4").T,
    "not finite": np.tile([np.nan, np.inf, -np.inf, 5e-324, 1e308], 900),
    "zeros": np.zeros(5000),
    "extreme integers": RANDOM.choice([-(2**63), 2**63 - 1, 0], 5000),
    "unsigned": RANDOM.integers(0, 2**16, (3, 5, 900), dtype="u2"),
    "big-endian": SMOOTH.astype(">f8"),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_packing_keeps_every_bit(name):
    array = ARRAYS[name]
    back = unpacked(packed(array))
    assert (back.shape, back.dtype.kind, back.itemsize) == (array.shape, array.dtype.kind, array.itemsize)
    assert back.astype(array.dtype).tobytes() == array.tobytes()


@pytest.mark.parametrize("name", ["smooth", "rounded"])
def test_a_smooth_array_packs_to_a_third_of_what_zlib_leaves(name):
    array = ARRAYS[name]
    assert len(zlib.compress(packed(array)["planes"])) < len(zlib.compress(array)) / 3


def test_a_thinned_wcs_is_within_half_a_centimetre_per_second(small_calibration, tmp_path):
    nodes, seam, one = table_nodes(4096), 2047.5, small_calibration.orders[0]
    solutions = {}
    for order in range(100, 112):
        x = nodes + 0.03 * np.sin(nodes / 300 + order) + (0.02 + order / 1e4) * (nodes > seam)
        table = 6e5 / order * (1 + 2.7e-6 * x - (9e-11 + order * 1e-14) * x**2)
        falls = order % 3 == 0
        solutions[order] = replace(small_calibration.solutions[one], table=table[::-1] if falls else table)
    profiles = dict.fromkeys(solutions, small_calibration.profiles[one])
    big = replace(small_calibration, solutions=solutions, profiles=profiles, n_pixels=4096, seams=(seam,))
    big.write(tmp_path / "big.asdf")
    pixel = np.r_[RANDOM.uniform(-1, 4096, 3000), np.linspace(seam - 1, seam + 1, 50)]
    with asdf.config_context() as config:
        config.validate_on_read = True
        with asdf.open(tmp_path / "big.asdf") as file:
            for order, solution in solutions.items():
                wcs, truth = file["wcs"][order], solution.wavelength(pixel)
                assert np.abs(wcs(pixel) / truth - 1).max() * 3e8 < 0.0051
                assert wcs.world_to_pixel_values(wcs(pixel)) == pytest.approx(pixel, abs=1e-7)
                assert np.isnan(wcs([-1.1, 4096.1])).all()
            assert wcs.pixel_to_world(10).unit == u.AA
            assert file["wcs"][101].forward_transform[-1].lookup_table.size < nodes.size / 2
    again = sip.Calibration.read(tmp_path / "big.asdf")
    assert all(np.array_equal(again.solutions[order].table, each.table) for order, each in solutions.items())


def test_the_newest_manifest_lists_the_newest_version_of_every_schema():
    schemas = sorted(path.stem for path in Path(extension.__file__).parent.glob("resources/schemas/*.yaml"))
    newest = {re.sub(r"-[\d.]+$", "", name): name for name in schemas}
    del newest["model"]  # It holds only shared definitions.
    latest = extension.get_extensions()[0]
    assert {tag.tag_uri.rpartition("/")[2] for tag in latest.tags} == set(newest.values())
