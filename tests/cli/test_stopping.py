import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

QUICK = "calibrate comb.fits --method gaussian -o cal.asdf --overwrite"


@pytest.fixture(autouse=True)
def interruptible():
    """Tests that run in the background inherit that interrupts are ignored, and would pass that on."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def raising(error):
    def function(*_, **__):
        raise error

    return function


@pytest.mark.parametrize(
    "line",
    [
        QUICK,
        "drift cal.asdf comb_1.fits -o d.csv --no-cache",
        "simulate -o . --orders 110 --pixels 256 --overwrite",
    ],
)
def test_a_full_disk_harms_no_file(command, monkeypatch, line):
    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))))
    command.refuses(line, "No space left")


def test_a_write_that_the_system_cuts_short_harms_no_file(command):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    line = "simulate -o . --orders 110-108 --pixels 2048 --overwrite"
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        command.refuses(line, "could not be written in full")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_harms_no_file(command, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    command.refuses(QUICK, "Interrupted", status=130)


def test_a_bug_is_one_sentence_unless_a_traceback_is_asked_for(command, monkeypatch):
    monkeypatch.setattr("specutils_ip.cli.calibrate.calibrate", raising(ZeroDivisionError("by\nzero")))
    command.refuses(QUICK, "Unexpected ZeroDivisionError")
    with pytest.raises(ZeroDivisionError):
        command(f"{QUICK} --traceback")


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_a_batch_on_processes_without_a_traceback_and_a_rerun_resumes(command):
    names = [shutil.copy("comb_1.fits", f"copy_{k}.fits") for k in range(60)]
    arguments = ["drift", "cal.asdf", *names, "-o", "drift.ecsv", "--processes", "1"]
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "specutils_ip", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    ) as process:
        assert process.stdout.readline().startswith("copy_0.fits: drift +")
        os.killpg(process.pid, signal.SIGINT)
        _, complaints = process.communicate()
    assert (process.returncode, complaints) == (130, "error: Interrupted.\n")
    assert not Path("drift.ecsv").exists()
    assert "1 reused" in command("drift cal.asdf copy_0.fits -o drift.ecsv")
