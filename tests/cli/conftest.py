import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from specutils_ip.cli import main


@dataclass
class Command:
    """Runs a command line in this process."""

    capsys: pytest.CaptureFixture
    out: str = ""
    err: str = ""

    def __call__(self, line, status=0):
        returned = main(shlex.split(line))
        self.out, self.err = self.capsys.readouterr()
        assert returned == status, self.err
        return self.out

    def refuses(self, line, cause, status=1):
        """Expect one line that names the cause, and every file left as it was."""
        before = contents()
        self(line, status)
        assert self.err.startswith("error: ")
        assert self.err.count("\n") == 1
        assert cause in self.err
        assert contents() == before


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(scope="session")
def simulated_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    small = ["--orders", "111,110", "--pixels", "512", "--seams", "none", "--drifts", "5m/s,-1200cm/s"]
    assert main(["simulate", "-q", "-o", str(folder), *small]) == 0
    assert main(["calibrate", "-q", str(folder / "comb.fits"), "-o", str(folder / "cal.asdf")]) == 0
    return folder


@pytest.fixture
def command(simulated_folder, tmp_path, monkeypatch, capsys):
    """The command, in a folder with simulated exposures and the first one's calibration, cal.asdf."""
    shutil.copytree(simulated_folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return Command(capsys)
