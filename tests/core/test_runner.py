import numpy as np
import pytest

from specutils_ip.core.errors import InputError, OrderSkipped
from specutils_ip.core.runner import Runner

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
        (lambda: np.linalg.inv(np.ones((2, 3))), np.linalg.LinAlgError),
        (lambda: np.linalg.lstsq(np.ones((2, 3)), np.ones(4)), np.linalg.LinAlgError),
        (lambda: throw(InputError("support is too small")), InputError),
    ],
)
def test_any_other_error_reaches_the_caller_and_names_the_order(mistake, error):
    runner = Runner(2)
    with pytest.raises(error) as caught:
        runner.map(lambda x: x and mistake(), ITEMS, "Fitting")
    assert caught.value.__notes__ == ["This happened in order 8, in the step 'Fitting'."]
    assert not runner.skipped


def test_a_breakdown_in_every_order_is_not_blamed_on_the_data():
    with pytest.raises(np.linalg.LinAlgError):
        Runner(1).map(lambda _: np.linalg.inv([[0]]), ITEMS, "Inverting")
