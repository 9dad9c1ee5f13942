"""Time this tree against release 0.2.0, which is taken from the repository's history.

    python benchmarks/against_release.py DATA

prints the rows that speed.py writes. Each version has a process of its own, and they take turns on the same
frames, so that a change in the machine's speed affects both alike.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from common import HRS_COMB, data_folder, hrs_frame
from timing import TURNS, timed, warm_up

import specutils_ip as sip
from specutils_ip.simulate import Instrument

ROOT, RELEASE = Path(__file__).parents[1], "26a010c"
CASES = {
    "Comb": lambda harps, data: (harps.comb_frame(), harps.comb),
    "Lamp": lambda harps, data: (harps.lamp_frame(), harps.lamp()),
    "Etalon with a lamp": lambda harps, data: (
        [harps.etalon_frame(), harps.lamp_frame()],
        [sip.Etalon(), harps.lamp()],
    ),
    "HRS's comb": lambda harps, data: (hrs_frame(data), HRS_COMB),
}


def serve(data):
    """For each name that is read, print the checksum of its first frame and the seconds that it takes."""
    warnings.simplefilter("ignore", sip.CalibrationWarning)
    warm_up()
    for line in sys.stdin:
        frames, sources = CASES[line.strip()](Instrument(), data)
        seconds = timed(partial(sip.calibrate, workers=2), frames, sources)[0]
        print((frames[0] if isinstance(frames, list) else frames).checksum, seconds, flush=True)


def server(tree, data):
    program = f"import against_release as a; a.serve(a.Path({str(data)!r}))"
    paths = os.pathsep.join(map(str, [tree, ROOT / "benchmarks"]))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        env=os.environ | {"PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def turn(servers, name):
    """Return each server's seconds."""
    answers = []
    for each in servers:
        print(name, file=each.stdin, flush=True)
        answers.append(each.stdout.readline().split())
    checksums, seconds = zip(*answers, strict=True)
    if len(set(checksums)) > 1:
        raise RuntimeError(f"The versions make different frames for {name!r}.")
    return np.array(seconds, dtype=float)


def against_release(data):
    """Yield each case's name, the median seconds of the release and of this tree, and their ratio."""
    packed = subprocess.check_output(["git", "archive", RELEASE, "specutils_ip"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as release, ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(release, filter="data")
        servers = [stack.enter_context(server(tree, data)) for tree in (release, ROOT)]
        for name in CASES:
            old, new = np.median([turn(servers, name) for _ in range(TURNS)], axis=0)
            yield name, f"{old:.2f} s", f"{new:.2f} s", f"{old / new:.2f}"


if __name__ == "__main__":
    for row in against_release(data_folder(__doc__)):
        print(*row, sep="\t", flush=True)
