import re
from pathlib import Path

import astropy.units as u

README = Path(__file__).parents[2] / "README.md"


def test_the_readme_example_finds_the_simulated_line():
    (example,) = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    fit, true = names["fit"], names["harps"].star_lines()["wavelength"]
    assert abs(true - fit.mean_1.quantity).min() < 4 * fit.stds["mean_1"] * u.AA < 1e-3 * u.AA
