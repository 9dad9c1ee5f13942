import errno
import gc
import multiprocessing
import os
import socket
import weakref
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.batch import adapt_batch, calibrate_batch, drift_batch
from specutils_ip.cli import main
from specutils_ip.drift import drift_table
from specutils_ip.simulate import Instrument

MS = u.m / u.s
INSTRUMENT = Instrument(orders=(111, 110), n_pixels=512, seams={})
COMB = INSTRUMENT.comb
DRIFTS = [0.0, 5.0, 10.0, 15.0]


def save(path, seed, drift=0.0):
    frame = INSTRUMENT.comb_frame(seed, drift=drift * MS)
    np.savez(path, flux=frame.flux, wavelength=frame.wavelength.value, orders=frame.orders, read_noise=10)
    return path


def read_or_die(path):
    """Kill the worker once, as the kernel does when memory runs out, if there is a ``<path>.kill``."""
    if (order := Path(f"{path}.kill")).exists():
        order.unlink()
        os.kill(os.getpid(), 9)
    return sip.Frame.read(path)


def assert_true_drifts(outcomes):
    assert [outcome.error for outcome in outcomes] == [""] * len(DRIFTS)
    assert [outcome.result.velocity.value for outcome in outcomes] == pytest.approx(DRIFTS, abs=1.2)


class Watching(Executor):
    """Runs each task at once, and sees how many of its futures are still held."""

    def __init__(self):
        self.held, self.most = weakref.WeakSet(), 0

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        self.held.add(future)
        self.most = max(self.most, len(self.held))
        return future


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    sip.calibrate(sip.Frame.read(save(folder / "first.npz", 0)), COMB, method="gaussian").write(
        folder / "a.asdf"
    )
    return folder / "a.asdf"


@pytest.fixture
def files(tmp_path):
    return [save(tmp_path / f"night {k}.npz", k + 1, drift) for k, drift in enumerate(DRIFTS)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_bad_file_is_reported_and_stops_no_other(reference, files, tmp_path):
    (tmp_path / "cut.npz").write_bytes(files[0].read_bytes()[:3000])
    outcomes = list(drift_batch(reference, [tmp_path / "cut.npz", tmp_path / "gone.npz", *files]))
    assert "cut.npz" in outcomes[0].error
    assert "No such file" in outcomes[1].error
    assert outcomes[0].result is outcomes[1].result is None
    assert_true_drifts(outcomes[2:])


def test_threads_give_the_same_results_in_the_same_order(reference, files):
    alone = drift_table(outcome.result for outcome in drift_batch(reference, files))
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(drift_batch(sip.Calibration.read(reference), files, executor=pool))
    assert [outcome.path for outcome in outcomes] == list(map(str, files))
    assert list(drift_table(outcome.result for outcome in outcomes)["drift"]) == list(alone["drift"])


def test_a_killed_process_pool_stops_the_batch_and_a_rerun_resumes(reference, files, tmp_path):
    run = partial(drift_batch, reference, files, cache=tmp_path / "cache")
    Path(f"{files[2]}.kill").touch()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.raises(BrokenExecutor):
        list(run(executor=pool, reader=read_or_die))
    outcomes = list(run())
    assert [outcome.reused for outcome in outcomes] == [True, True, False, False]
    assert_true_drifts(outcomes)


def test_the_command_runs_on_a_dask_cluster_with_relative_paths(files, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, on_cluster = [path.name for path in files], ["--scheduler", client.scheduler.address]
    np.save("blaze.npy", INSTRUMENT.blaze())
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    options = ["--f0", "4.58GHz", "--fr", "18GHz", "--blaze", "blaze.npy", *on_cluster]
    assert main(["calibrate", *names[:2], "--separately", "--method", "gaussian", "-o", "out", *options]) == 0
    assert main(["drift", "out/night 0.asdf", *names, "-o", "drift.ecsv", *options]) == 0
    assert QTable.read("drift.ecsv")["drift"].value == pytest.approx(DRIFTS, abs=1.2)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) - before == 6


def test_dasks_executor_does_not_merge_equal_tasks(reference, files, client):
    executor = client.get_executor()
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert not any(outcome.error for outcome in drift_batch(reference, files[:1] * 3, executor=executor))
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) - before == 3


def test_dask_survives_a_killed_worker(reference, files, client):
    before = set(client.nthreads())
    Path(f"{files[1]}.kill").touch()
    assert_true_drifts(list(drift_batch(reference, files, executor=client, reader=read_or_die)))
    assert len(before - set(client.nthreads())) == 1


def test_a_file_that_the_executor_gives_up_on_stops_no_other(reference, files):
    class GivingUp(Watching):
        def submit(self, function, *arguments):
            if "deadly.npz" not in arguments:
                return super().submit(function, *arguments)
            future = Future()
            future.set_exception(RuntimeError("it killed three workers"))
            return future

    outcomes = list(drift_batch(reference, ["deadly.npz", *files], executor=GivingUp()))
    assert outcomes[0].error == "RuntimeError: it killed three workers"
    assert_true_drifts(outcomes[1:])


# Dask leaves the sockets of its failed attempts to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_scheduler_that_does_not_answer_is_one_sentence(reference, files, capsys):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["drift", str(reference), str(files[0]), "--scheduler", address]) == 1
    gc.collect()
    assert capsys.readouterr().err.startswith(f"error: No Dask scheduler answers at {address}")


def test_only_a_few_files_and_results_are_held_at_once(reference, files):
    executor, results = Watching(), weakref.WeakSet()
    for outcome in drift_batch(reference, files * 2, executor=executor, in_flight=3):
        results.add(outcome.result)
        assert len(results) == 1
    assert executor.most == 3


def test_a_rerun_reuses_identical_results_and_repeats_damaged_ones(reference, files, tmp_path):
    run = partial(drift_batch, paths=files, cache=tmp_path / "cache")
    first = list(run(reference))
    next((tmp_path / "cache").iterdir()).write_text('{"name": ')
    second = list(run(sip.Calibration.read(reference)))
    assert sorted(outcome.reused for outcome in second) == [False, True, True, True]
    tables = [drift_table((outcome.result for outcome in each), per_order=True) for each in (first, second)]
    assert tables[0].as_array().tobytes() == tables[1].as_array().tobytes()


def test_a_drift_is_never_reused_after_any_change(reference, files, tmp_path):
    path, blaze = files[1], tmp_path / "blaze.npy"

    def velocity(calibration=reference, comb=None, **reading):
        reader = partial(sip.Frame.read, **reading)
        (outcome,) = drift_batch(calibration, [path], comb, cache=tmp_path / "cache", reader=reader)
        assert not outcome.reused
        return outcome.result.velocity.value

    first = velocity()
    assert velocity(sip.Calibration.read(reference).shifted(2 * MS)) == pytest.approx(first - 2, abs=1e-3)
    # One megahertz is 0.55 m/s here.
    assert velocity(comb=sip.Comb(COMB.f0 + 1 * u.MHz, COMB.fr)) == pytest.approx(first + 0.55, abs=0.02)
    velocity(read_noise=20)
    for scale in (1, 2):
        np.save(blaze, INSTRUMENT.blaze() ** scale)
        velocity(blaze=blaze)
    stamp = path.stat()
    save(path, 9, -20.0)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert path.stat().st_size == stamp.st_size
    assert velocity() == pytest.approx(-20, abs=1.2)


def test_a_calibration_that_is_replaced_on_the_way_is_not_used(reference, files, tmp_path):
    path = tmp_path / "moving.asdf"
    sip.Calibration.read(reference).write(path)
    outcomes, adapted = drift_batch(path, files[:1]), adapt_batch(path, files[:1])
    sip.Calibration.read(reference).shifted(1 * MS).write(path, overwrite=True)
    # A process either still has the first calibration in memory, or refuses the second.
    kept = next(outcomes).result.velocity
    assert kept == next(drift_batch(reference, files[:1])).result.velocity
    assert "no longer holds" in next(adapted).error


def test_each_file_gets_a_calibration_that_only_the_same_inputs_reuse(files, tmp_path):
    run = partial(calibrate_batch, [files[0], files[3]], tmp_path / "out", COMB, method="gaussian")
    with ThreadPoolExecutor(2) as pool:
        made = [outcome.result for outcome in run(executor=pool)]
    assert [path.name for path in made] == ["night 0.asdf", "night 3.asdf"]
    still, moved = (sip.Calibration.read(path).wcs(110)(np.arange(50.0, 460)) for path in made)
    assert np.mean(still / moved - 1) * 299_792_458 == pytest.approx(15, abs=1.5)

    save(files[3], 9)
    kept = made[1].read_bytes()
    unchanged, changed = run()
    assert unchanged.reused
    assert "other data or settings" in changed.error
    assert all("other data or settings" in outcome.error for outcome in run(degree=3))
    assert made[1].read_bytes() == kept
    assert [outcome.reused for outcome in run(overwrite=True)] == [True, False]
    assert made[1].read_bytes() != kept


def test_a_full_disk_stops_the_batch_and_leaves_no_file(files, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        list(calibrate_batch(files, tmp_path / "out", COMB, method="gaussian"))
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("paths", "options", "cause"),
    [
        (["a/comb.fits", "b/Comb.fits.gz"], {}, "would both be written"),
        ([], {}, "one or more paths"),
        (["a.fits", "b.fits"], {"comb": [COMB]}, "one for each of the 2"),
        (["a.fits"], {"degre": 3}, "no setting 'degre'"),
        (["a.fits"], {"in_flight": 0}, "in_flight"),
        (["a.fits"], {"executor": "dask"}, "executor must be"),
    ],
)
def test_a_batch_that_cannot_work_is_refused_before_it_starts(paths, options, cause, tmp_path):
    with pytest.raises(sip.InputError, match=cause):
        calibrate_batch(paths, tmp_path, **options)
