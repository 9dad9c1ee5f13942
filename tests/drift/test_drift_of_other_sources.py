from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.drift.pairing import matched_lines
from specutils_ip.simulate import Instrument

MS = u.m / u.s
INSTRUMENT = Instrument(orders=(112, 111, 110, 109), n_pixels=1024, seams={}, etalon_finesse=8)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("etalon") / "etalon.asdf"
    frames = [INSTRUMENT.etalon_frame(0), INSTRUMENT.lamp_frame(1)]
    sip.calibrate(frames, [sip.Etalon(), INSTRUMENT.lamp()]).write(path)
    return sip.Calibration.read(path)


def unnamed(frame):
    return frame.replace(meta={})


def test_an_etalons_drift_is_at_the_photon_limit(stored):
    still, moved = (INSTRUMENT.etalon_frame(drift=v * MS, noise=False).flux for v in (0, 1))
    limit = np.sum((moved - still) ** 2 / (still + INSTRUMENT.read_noise**2)) ** -0.5
    drift = sip.measure_drift(stored, INSTRUMENT.etalon_frame(2, drift=-40 * MS))
    assert (drift.source, drift.comb, drift.orders["paired"].all()) == ("etalon", None, True)
    # Both exposures have noise. The peaks' own scatter shows that the stated error is the real one.
    assert drift.velocity_err.value / (np.sqrt(2) * limit) == pytest.approx(1, abs=0.07)
    assert drift.scatter == pytest.approx(1, abs=0.1)
    assert abs(drift.velocity + 40 * MS) < 3 * drift.velocity_err


def test_a_lamps_drift_uses_unlisted_lines_and_none_of_the_lists_errors(stored):
    frame, listed = INSTRUMENT.lamp_frame(3, drift=60 * MS), stored.sources[1].lines
    drift = sip.measure_drift(stored, frame)
    assert drift.source == "lamp"
    assert abs(drift.velocity - 60 * MS) < 3 * drift.velocity_err < 12 * MS
    assert len(drift.lines) > 1.5 * np.sum(stored.lines["used"] & (stored.lines["source"] == "lamp"))
    listed["wavelength"] *= 1 + 1e-7
    other = sip.measure_drift(stored, unnamed(frame), source=sip.Lamp(listed, width=stored.sources[1].width))
    assert abs(other.velocity - drift.velocity) < 0.5 * MS


@pytest.mark.parametrize("kind", ["etalon", "lamp"])
def test_a_shifted_calibration_holds_for_the_drifted_exposure(stored, kind):
    frame = getattr(INSTRUMENT, f"{kind}_frame")(4, drift=25 * MS)
    before, after = (sip.measure_drift(each, frame) for each in (stored, stored.shifted(25 * MS)))
    assert (before.velocity - after.velocity).value == pytest.approx(25, abs=0.5)


def test_the_cavity_that_a_shifted_calibration_shares_cannot_be_changed(stored):
    etalon = stored.shifted(25 * MS).etalon
    assert etalon == stored.etalon
    with pytest.raises(ValueError, match="read-only"):
        etalon.cavity.gap[0] *= 2


def test_a_bare_source_stands_for_the_calibrations_own(stored):
    peaks = stored.measure(unnamed(INSTRUMENT.etalon_frame(5, drift=30 * MS)), sip.Etalon())
    assert np.nanmedian(peaks["residual"].value) == pytest.approx(30, abs=1.5)
    assert set(peaks["mode"]) <= set(INSTRUMENT.etalon_peaks()["mode"])
    lines = stored.measure(unnamed(INSTRUMENT.lamp_frame(5, drift=30 * MS)), source=sip.Lamp())
    assert np.median(lines["residual"].value[lines["used"]]) == pytest.approx(30, abs=8)
    # The calibration knows its own exposures, whatever their headers say.
    pixels = stored.model(unnamed(INSTRUMENT.lamp_frame(1)), 110)
    assert np.nanmedian(np.abs((pixels["flux"] - pixels["model"]) / pixels["error"])) < 1


@pytest.mark.filterwarnings("ignore:.*more than their errors", "ignore:.*width has changed")
def test_a_source_that_the_calibration_has_not_seen_is_compared_with_the_solution(stored):
    comb = sip.calibrate(INSTRUMENT.comb_frame(0))
    frame = INSTRUMENT.lamp_frame(6, drift=50 * MS)
    with pytest.warns(sip.CalibrationWarning, match="has no exposure of this lamp"):
        assert sip.measure_drift(comb, frame, INSTRUMENT.lamp()).velocity.value == pytest.approx(50, abs=10)
    with pytest.warns(sip.CalibrationWarning, match="has no exposure of this comb"):
        drift = sip.measure_drift(stored, INSTRUMENT.comb_frame(1, drift=50 * MS))
    assert drift.velocity.value == pytest.approx(50, abs=6)
    with pytest.raises(sip.InputError, match="needs its line list"):
        sip.measure_drift(comb, frame)
    with pytest.raises(sip.InputError, match="two names"):
        sip.measure_drift(comb, frame, sip.Lamp(), comb=INSTRUMENT.comb)


def test_another_etalon_is_refused(stored):
    with pytest.raises(sip.InputError, match="another etalon"):
        sip.measure_drift(stored, replace(INSTRUMENT, etalon_gap=7.6).etalon_frame(1))


@pytest.mark.filterwarnings("ignore:.*more than their errors")
def test_a_lamp_is_followed_over_several_pixels(stored):
    drift = sip.measure_drift(stored, INSTRUMENT.lamp_frame(9, drift=3000 * MS))
    assert drift.orders["paired"].all()
    assert drift.velocity.value == pytest.approx(3000, abs=15)


def test_lines_of_another_lamp_are_not_paired_by_chance(stored):
    lines = stored.lines[stored.lines["source"] == "lamp"]
    other, random = lines.copy(), np.random.default_rng(0)
    other["measured_wavelength"] *= 1 + random.uniform(-3e-4, 3e-4, len(lines))
    assert matched_lines(lines, lines) is not None
    assert matched_lines(other, lines) is None


def test_a_batch_tells_the_sources_apart_and_remembers_them(stored, tmp_path):
    frames = {"a": INSTRUMENT.etalon_frame(7, drift=9 * MS), "b": INSTRUMENT.lamp_frame(8, drift=90 * MS)}

    def outcomes(**options):
        return list(
            sip.drift_batch(stored, frames, cache=tmp_path, reader=lambda path: frames[path[-1]], **options)
        )

    first, second = outcomes(), outcomes()
    assert [outcome.reused for outcome in first + second] == [False, False, True, True]
    table = sip.drift_table(outcome.result for outcome in second)
    assert (list(table["source"]), np.isnan(table["f0"]).all()) == (["etalon", "lamp"], True)
    assert np.all(np.abs(table["drift"] - [9, 90] * MS) < 3.5 * table["drift_err"])
    assert not any(outcome.reused for outcome in outcomes(source=[stored.etalon, INSTRUMENT.lamp()]))


def test_the_exported_cavity_is_the_true_one(stored, small_calibration, tmp_path):
    sip.export(stored, tmp_path / "cavity.ecsv", "cavity")
    table = QTable.read(tmp_path / "cavity.ecsv")
    assert np.median(np.abs(table["gap"] / INSTRUMENT.gap(table["wavelength"]) - 1)) * 3e8 < 10
    assert np.median(table["finesse"]) == pytest.approx(8, rel=0.1)
    with pytest.raises(sip.InputError, match="no cavity"):
        sip.export(small_calibration, tmp_path / "none.ecsv", "cavity")


@pytest.mark.parametrize("suffix", ["fits", "csv", "txt"])
def test_lines_of_every_source_are_exported(stored, tmp_path, suffix):
    sip.export(stored, tmp_path / f"lines.{suffix}", "lines")
    table = QTable.read(
        tmp_path / f"lines.{suffix}", **({"format": "ascii.no_header"} if suffix == "txt" else {})
    )
    assert list(table.columns[stored.lines.colnames.index("source")]) == list(stored.lines["source"])
