"""Released programs keep working. Each line of ``released_names.txt`` is a module and its names."""

import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import specutils_ip as sip

RELEASED = [line.split() for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()]


@pytest.mark.parametrize(("module", "names"), [(row[0], row[1:]) for row in RELEASED])
def test_a_released_name_is_in_the_module_that_defined_it(module, names):
    imported = import_module(module)
    # A package may export a function under the name of the module that defines it.
    namesake = getattr(imported, module.rpartition(".")[2], imported)
    assert reduce(getattr, module.split(".")[1:], sip) in (imported, namesake)
    for name in names:
        assert getattr(imported, name) is getattr(sip, name, getattr(imported, name))


def test_an_earlier_module_needs_no_import_of_its_own():
    program = "import specutils_ip as s; s.pipeline.calibrate, s.comb.Comb, s.air.air_to_vacuum"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_an_earlier_pickle_finds_its_class():
    assert pickle.loads(b"cspecutils_ip.comb\nComb\n.") is sip.Comb


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("specutils_ip.pipelines")
    assert not hasattr(sip, "pipelines")
