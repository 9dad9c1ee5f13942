import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from layouts import counts, table, write_fits, write_hpf

from specutils_ip import CalibrationWarning
from specutils_ip.core.quiet import quiet


def test_threads_that_overlap_hide_only_their_own_warnings_and_leave_no_filter():
    before = list(warnings.filters)
    entered, leave = threading.Event(), threading.Event()

    def other():
        with quiet(Warning):
            entered.set()
            leave.wait(10)

    thread = threading.Thread(target=other)
    # This thread enters first and leaves first, which is what defeats catch_warnings.
    with quiet(UserWarning):
        thread.start()
        entered.wait(10)
        warnings.warn("hidden", CalibrationWarning, stacklevel=1)
    try:
        with pytest.raises(CalibrationWarning):
            warnings.warn("heard", CalibrationWarning, stacklevel=1)
    finally:
        leave.set()
        thread.join()
    assert warnings.filters == before


def test_reading_a_frame_imports_nothing_heavy(tmp_path):
    write_hpf(tmp_path / "a.fits")
    write_fits(tmp_path / "b.fits", extensions={"": table(wave=5000.0 + np.arange(24), flux=counts(1)[0])})
    script = (
        "import sys, specutils_ip.air, specutils_ip.io; from specutils_ip.frame import Frame\n"
        "print([Frame.read(path).vacuum_wavelength.shape for path in sys.argv[1:]])\n"
        "print({'specutils', 'astropy.nddata', 'astropy.modeling', 'gwcs', 'h5py'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.fits", tmp_path / "b.fits"]
    assert subprocess.check_output(command, text=True).splitlines() == ["[(3, 24), (1, 24)]", "set()"]
