from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

import specutils_ip as sip


def test_one_frame_gives_a_calibration_that_holds_for_it(command):
    assert "shift" in command("adapt cal.asdf comb_2.fits")
    left = sip.measure_drift(sip.Calibration.read("comb_2_adapted.asdf"), sip.Frame.read("comb_2.fits"))
    assert abs(left.velocity.value) < 0.3
    command.refuses("adapt cal.asdf comb_2.fits", "already exists")


def test_many_frames_give_a_table_and_a_bad_one_stops_no_other(command):
    Path("bad.fits").write_text("nothing")
    command("adapt cal.asdf comb_1.fits bad.fits comb_2.fits -o shifts.ecsv --folder out", status=3)
    table, speed = QTable.read("shifts.ecsv"), sip.Calibration.read("cal.asdf").lines["pixel_velocity"]
    assert table["shift"].value * np.median(speed.value) == pytest.approx([5, -12], abs=1)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "comb_1_adapted.asdf",
        "comb_2_adapted.asdf",
    ]


def test_many_frames_do_not_fit_in_one_calibration(command):
    command.refuses("adapt cal.asdf comb_1.fits comb_2.fits -o one.asdf", "--folder")
