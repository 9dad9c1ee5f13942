"""Each program runs in a process of its own, because this one has imported everything."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import specutils_ip as sip


def run(program):
    result = subprocess.run([sys.executable, "-W", "error", "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_importing_the_package_imports_nothing_heavy():
    program = "import sys, specutils_ip as s; print(*sys.modules); assert set(s.__all__) <= set(dir(s))"
    assert not {"numpy", "astropy", "scipy", "specutils"} & set(run(program))


def test_calibrating_imports_no_models_and_no_spectra():
    program = """
import sys, specutils_ip as sip
frame = sip.simulate.Instrument(orders=(110,), n_pixels=512, seams={}).comb_frame()
calibration = sip.calibrate(frame, workers=1)
calibration.wavelength_error(110), calibration.coverage(110), calibration.ip(110)
sip.gp.stack.Stack, sip.air.check_medium
print(*sys.modules)
"""
    assert not {"specutils", "astropy.modeling", "gwcs", "astropy.nddata", "jax"} & set(run(program))


@pytest.mark.parametrize(
    "imports", ["specutils, specutils_ip", "specutils_ip, specutils", "specutils_ip.modeling.fitting"]
)
def test_specutils_gets_the_loaders_whoever_imports_it(imports):
    program = f"""
import {imports}
import specutils
from astropy.io import registry
print(registry.get_reader("ip-hpf", specutils.SpectrumList).__name__, type(specutils.__loader__).__name__)
"""
    assert run(program) == ["load", "SourceFileLoader"]


def test_type_checkers_see_the_names_that_programs_get():
    tree = ast.parse(Path(sip.__file__).read_text())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    declared = {alias.name: line.module for line in block.body for alias in line.names}
    assert declared == sip._HOMES
    names = {}
    exec("from specutils_ip import *", names)
    assert set(names) - {"__builtins__"} == set(declared)
