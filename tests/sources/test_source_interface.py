"""A source's own answers reach the calibration, the verdict, the drift and the file."""

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.diagnostics.verdict import verdict
from specutils_ip.io.asdf.sources import source_from, source_tree
from specutils_ip.simulate import Instrument
from specutils_ip.sources.interface import KINDS, source_class

INSTRUMENT = Instrument(orders=(110,), n_pixels=1024, seams={})


class TalkativeComb(sip.Comb):
    def provenance(self, exposure):
        return {"count": len(exposure.lines)}

    def concerns(self, exposure):
        yield "Its own concern."

    def drift_concerns(self, velocity, error, pixels, restated):
        yield f"It moved by {velocity:.0f} m/s."

    def summary(self, lines, record):
        return f"It has {record['count']} lines."


def test_a_sources_own_answers_are_passed_on():
    source = TalkativeComb(INSTRUMENT.comb.f0, INSTRUMENT.comb.fr)
    with pytest.warns(sip.CalibrationWarning, match="Its own concern"):
        calibration = sip.calibrate(INSTRUMENT.comb_frame(), source, method="gaussian", workers=1)
    assert verdict(calibration).facts["Comb"] == f"It has {len(calibration.lines)} lines."
    with pytest.warns(sip.CalibrationWarning, match=r"It moved by (49|50|51) m/s"):
        sip.measure_drift(calibration, INSTRUMENT.comb_frame(1, drift=50 * u.m / u.s), source, workers=1)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_names_its_class(kind):
    assert source_class(kind).kind == kind and source_class(kind) is getattr(sip, kind.capitalize())


@pytest.mark.parametrize(
    "source",
    [
        None,
        sip.Comb(4 * u.GHz, 18 * u.GHz, estimated=True),
        sip.Etalon(),
        sip.Etalon(7.3 * u.mm, 12),
        sip.Lamp(),
        sip.Lamp(np.array([5000.0, 5001.0]) * u.AA, width=400 * u.m / u.s),
    ],
    ids=repr,
)
def test_a_stored_source_comes_back_equal(source):
    assert source_from(source_tree(source)) == source
