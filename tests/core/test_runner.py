import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from specutils_ip.core.errors import InputError, OrderSkipped
from specutils_ip.core.runner import Runner, single_threaded_blas

ITEMS = {7: 0, 8: 1}


def throw(error):
    raise error


def test_an_order_that_fails_for_its_own_numbers_costs_no_other():
    runner = Runner(2)
    assert list(runner.map(lambda x: np.linalg.inv([[x]]), ITEMS, "Inverting")) == [8]
    assert runner.map(lambda x: throw(OrderSkipped("dark")) if x else 5, ITEMS, "Looking") == {7: 5}
    assert runner.skipped == {7: "Inverting failed (LinAlgError: Singular matrix)", 8: "dark"}


@pytest.mark.parametrize(
    ("mistake", "error"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: [][0], IndexError),
        (lambda: np.ones(2) + np.ones(3), ValueError),
        (lambda: throw(InputError("support is too small")), InputError),
    ],
)
def test_any_other_error_reaches_the_caller_and_names_the_order(mistake, error):
    runner = Runner(2)
    with pytest.raises(error) as caught:
        runner.map(lambda x: x and mistake(), ITEMS, "Fitting")
    assert caught.value.__notes__ == ["This happened in order 8, in the step 'Fitting'."]
    assert not runner.skipped


@pytest.mark.parametrize("words", ["Singular matrix", "the prior of the shape is singular in one dimension"])
def test_a_breakdown_costs_one_order_however_it_is_worded(words):
    runner = Runner(1)
    assert runner.map(lambda x: x and throw(np.linalg.LinAlgError(words)), ITEMS, "Fitting") == {7: 0}
    assert runner.skipped == {8: f"Fitting failed (LinAlgError: {words})"}


@pytest.mark.parametrize("matrix", [np.zeros((1, 1)), np.ones((2, 3))], ids=["singular", "not square"])
def test_a_breakdown_in_every_order_is_not_blamed_on_the_data(matrix):
    with pytest.raises(np.linalg.LinAlgError):
        Runner(1).map(lambda _: np.linalg.inv(matrix), ITEMS, "Inverting")


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    original = threadpool_limits(2, "blas")
    # Leaving a block lets other threads set the limit, as they may in a new process.
    with threadpool_limits():
        pass
    yield
    original.restore_original_limits()


def test_calls_that_overlap_keep_blas_to_one_thread_until_the_last_one_ends(two_blas_threads):
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no threads to limit")
    second_began, first_ended = threading.Event(), threading.Event()

    def second_call():
        with single_threaded_blas():
            second_began.set()
            first_ended.wait(60)
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with single_threaded_blas():
            second = pool.submit(second_call)
            second_began.wait(60)
        first_ended.set()
        assert (second.result(), blas_threads()) == ({1}, {2})
