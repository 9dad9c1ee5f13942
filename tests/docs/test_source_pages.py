import doctest
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["lamps", "etalons"])
def test_manual_page_prints_what_it_shows(page):
    result = doctest.testfile(str(Path(__file__).parents[2] / "docs" / f"{page}.rst"), module_relative=False)
    assert result.attempted > 0
    assert result.failed == 0
