import doctest
from pathlib import Path


def test_manual_page_prints_what_it_shows():
    result = doctest.testfile(str(Path(__file__).parents[2] / "docs" / "stack.rst"), module_relative=False)
    assert result.attempted > 0
    assert result.failed == 0
