import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("SPECUTILS_IP_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real spectra, which are other people's and are read in place."""
    if not DATA.is_dir():
        pytest.skip("the real spectra are not distributed: set SPECUTILS_IP_DATA to their folder")
    return DATA
