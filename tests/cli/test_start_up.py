import os
import subprocess
import sys

import pytest

HEAVY = ("numpy", "astropy", "scipy", "specutils", "gwcs", "matplotlib", "jax")


def run(line, prelude=""):
    """Run the command as a process of its own, and list the heavy packages that it loaded."""
    program = (
        f"import signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n{prelude}\n"
        "from specutils_ip.cli import main\nstatus = main()\n"
        f"print('loaded:', *(name for name in {HEAVY} if name in sys.modules))\nsys.exit(status)"
    )
    return subprocess.run([sys.executable, "-c", program, *line.split()], capture_output=True, text=True)


@pytest.mark.parametrize("line", ["--help", "calibrate --help", "--version"])
def test_help_loads_no_scientific_package(line):
    done = run(line)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "loaded:")
    assert "specutils-ip" in done.stdout


def test_calibrating_loads_only_what_it_needs(command):
    done = run("calibrate comb.fits")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "loaded: numpy astropy scipy")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_during_an_import_that_swallows_it_is_one_line():
    prelude = (
        "class Swallowing:\n"
        "    def find_spec(self, name, *_):\n"
        "        if name == 'numpy':\n"
        "            try: signal.raise_signal(signal.SIGINT)\n"
        "            except KeyboardInterrupt: raise ImportError('could not import') from None\n"
        "sys.meta_path.insert(0, Swallowing())"
    )
    done = run("info cal.asdf", prelude)
    assert (done.returncode, done.stderr) == (130, "error: Interrupted.\n")
