"""Forking needs a process without other threads or JAX, so these programs run in one of their own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from textwrap import dedent

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PREAMBLE = """
import multiprocessing, os, signal, sys, threading, time, warnings
import numpy as np
import pytest
from specutils_ip.core.errors import InputError, OrderSkipped
from specutils_ip.core.runner import Runner

ITEMS = {order: order for order in range(6)}

def processes(**options):
    return set(Runner(2, **options).map(lambda _: os.getpid(), ITEMS, "Asking", pure=True).values())
"""


def command(program):
    return [sys.executable, "-W", "error", "-c", PREAMBLE + dedent(program)]


def run(program):
    done = subprocess.run(command(program), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_workers_keep_their_states_and_report_as_threads_do():
    run("""
    def add(state, amount):
        state.append(amount)
        return sum(state), os.getpid()

    with Runner(2).keeping({order: [order] for order in ITEMS}) as steps:
        steps(add, dict.fromkeys(ITEMS, 10), "Adding")
        totals, workers = zip(*steps(add, {5: 100, 0: 200}, "Adding").values())
    assert totals == (115, 210) and len({*workers, os.getpid()}) == 3

    def uneven(order):
        if order == 1:
            raise OrderSkipped("dark")
        if order == 2:
            warnings.warn("odd", UserWarning)
        return np.linalg.inv([[order]])

    runner = Runner(2)
    with pytest.warns(UserWarning, match="odd"):
        assert list(runner.map(uneven, ITEMS, "Inverting", pure=True)) == [2, 3, 4, 5]
    assert runner.skipped == {0: "Inverting failed (LinAlgError: Singular matrix)", 1: "dark"}

    def refuse(order):
        if order > 2:
            raise InputError(f"no {order}")

    with pytest.raises(InputError, match="no 3") as caught:
        Runner(2).map(refuse, ITEMS, "Refusing", pure=True)
    assert "in refuse" in str(caught.value.__cause__) and "order 3" in caught.value.__notes__[0]
    assert not multiprocessing.active_children()
    """)


def test_what_does_not_pickle_is_reported_as_what_it_is():
    run("""
    class Picky(InputError):
        def __init__(self, order, reason):
            super().__init__(f"{reason} in {order}")

    def holding_a_lock(kind):
        raised = kind("locked")
        raised.lock = threading.Lock()
        return raised

    def throw(error):
        raise error

    for step, kind, words in [
        (lambda _: throw(holding_a_lock(ZeroDivisionError)), ZeroDivisionError, "locked"),
        (lambda order: throw(Picky(order, "no light")), InputError, "Picky: no light in 0"),
        (lambda _: threading.Lock(), TypeError, "cannot pickle"),
    ]:
        with pytest.raises(kind, match=words) as caught:
            Runner(2).map(step, ITEMS, "Failing", pure=True)
        assert "Traceback" in str(caught.value.__cause__)
    with pytest.warns(UserWarning, match="locked"):
        Runner(2).map(lambda _: warnings.warn(holding_a_lock(UserWarning)), ITEMS, "Warning", pure=True)
    """)


def test_a_lost_worker_is_named_and_only_a_killed_one_is_blamed_on_memory():
    run("""
    import contextlib, io
    from specutils_ip.cli.console import report_failure

    for end, words in [
        (lambda: signal.raise_signal(signal.SIGKILL), "was killed, perhaps for lack of memory"),
        (lambda: signal.raise_signal(signal.SIGTERM), "was ended by signal 15"),
        (lambda: os._exit(7), "ended with the status 7"),
    ]:
        with pytest.raises(RuntimeError, match=words) as caught:
            Runner(2).map(lambda order: order == 3 and end(), ITEMS, "Dying", pure=True)
        with contextlib.redirect_stderr(io.StringIO()) as shown:
            assert report_failure(caught.value) == 1
        assert shown.getvalue().startswith(f"error: A worker process {words}")
        assert not multiprocessing.active_children()
    """)


def test_threads_take_over_wherever_forking_is_not_safe():
    run("""
    own = {os.getpid()}
    assert not processes(progress=True) & own and not processes() & own

    done = threading.Event()
    other = threading.Thread(target=done.wait)
    other.start()
    found = processes()
    done.set()
    other.join()
    assert found == own

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "jax", None)
        assert processes() == own
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multiprocessing.current_process(), "daemon", True)
        assert processes() == own

    def refuse():
        raise BlockingIOError

    os.fork = refuse
    assert processes() == own
    """)


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("ending", ["interrupted", "killed"])
def test_no_worker_outlives_its_parent(ending):
    program = """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def linger(order):
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(0.2)
    try:
        Runner(2).map(linger, {order: order for order in range(1000)}, "Waiting", pure=True)
    except KeyboardInterrupt:
        sys.exit(130)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command(program), start_new_session=True, **pipes) as parent:
        workers = set()
        while len(workers) < 2:
            workers.add(int(parent.stdout.readline()))
        if ending == "interrupted":
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        assert parent.communicate(timeout=60)[1] == b""
    assert parent.returncode == {"interrupted": 130, "killed": -signal.SIGKILL}[ending]
    deadline = time.monotonic() + 30
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_processes_give_the_very_numbers_of_one_worker():
    run("""
    import specutils_ip as sip
    from specutils_ip.simulate import Instrument

    instrument, forks = Instrument(orders=(111, 110, 109, 108), n_pixels=1024), []
    os.register_at_fork(after_in_parent=lambda: forks.append(1))
    comb, lamp, etalon = instrument.comb_frame(), instrument.lamp_frame(), instrument.etalon_frame()
    warnings.simplefilter("ignore", sip.CalibrationWarning)
    for frames, sources in [
        ([comb, lamp], [instrument.comb, sip.Lamp()]),
        (lamp, instrument.lamp()),
        (etalon, sip.Etalon()),
    ]:
        one = sip.calibrate(frames, sources, workers=1)
        assert not forks
        three = sip.calibrate(frames, sources, workers=3)
        assert forks and len(one.orders) == 4
        forks.clear()
        for name in ("pixel", "pixel_err", "flux", "flag"):
            np.testing.assert_array_equal(one.lines[name], three.lines[name])
        for order in one.orders:
            np.testing.assert_array_equal(one.profiles[order].value, three.profiles[order].value)
            np.testing.assert_array_equal(one.profiles[order].error, three.profiles[order].error)
            np.testing.assert_array_equal(one.solutions[order].table, three.solutions[order].table)
    """)


def test_jobs_that_threads_must_not_share_run_in_processes_or_in_turn():
    run("""
    from specutils_ip.core import runner

    runner._default_workers = lambda: 2
    jobs = [lambda n=n: (n, os.getpid(), threading.get_ident()) for n in range(5)]
    numbers, workers, _ = zip(*runner.side_by_side(jobs))
    assert numbers == (0, 1, 2, 3, 4) and len({*workers, os.getpid()}) == 3
    sys.modules["jax"] = None
    assert runner.side_by_side(jobs) == [(n, os.getpid(), threading.get_ident()) for n in range(5)]
    """)


def test_every_second_or_third_order_is_spread_over_both_workers():
    run("""
    where = Runner(2).map(lambda _: os.getpid(), {k: k for k in range(12)}, "Asking", pure=True)
    for stride in (1, 2, 3):
        chosen = [where[k] for k in range(0, 12, stride)]
        assert chosen.count(where[0]) == len(chosen) / 2
    """)
