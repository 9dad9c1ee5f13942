"""Run the tutorials on the real spectra, and put what they print and draw into the manual.

    python docs/tutorials.py DATA

DATA is the folder of real spectra. A block of Python may be followed by a block of text, which is replaced
with what it prints, and by an image, which is replaced with what it draws.
"""

import argparse
import re
from contextlib import chdir, redirect_stdout
from io import BytesIO, StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import dedent, indent

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
#: For each page, the files that it tells the reader to fetch, and their places in DATA.
FILES = {
    "tutorial_lamp": {
        "shane_kast_red_600_7500.fits": "lamps/shane_kast_red_600_7500.fits",
        **{f"{name}_lines.dat": f"arcs/{name}_lines.dat" for name in ("NeI", "ArI", "HgI", "HeI")},
        "spec1d_kast.fits": "pypeit/spec1d_kast.fits",
        "list_v2.0.dat": "line_lists/rousselot_list_v2.0.dat",
    },
    "tutorial_orbit": {
        name: f"tls/{name}"
        for name in ("cell.fits", "star_harps.fits", *(f"TV{k:05}.fits" for k in range(1, 15)))
    },
    "tutorial_comb": {
        name: f"hpf/{name}"
        for name in (
            "Goldilocks_20210824T090947_v1.0_0039.spectra.fits",
            "Goldilocks_20210824T091207_v1.0_0040.spectra.fits",
        )
    },
}
_INDENTED = r"(?:\n*   .*\n)+"
_STEP = re.compile(
    rf"\.\. code-block:: python\n(?P<code>{_INDENTED})"
    rf"(?:\n\.\. code-block:: text\n(?P<printed>{_INDENTED}))?"
    r"(?:\n\.\. image:: (?P<image>\S+))?"
)


def save_small(figure, path):
    """Write a PNG with few colours, which is a third of the size."""
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(path, optimize=True)


def run(page, data, draw=False):
    """Run a page in an empty folder. Return its variables, and its text with what was printed now."""
    names = {}

    def step(found):
        with redirect_stdout(StringIO()) as output:
            exec(dedent(found["code"]), names)
        shown = bool(found["printed"]), int(bool(found["image"]))
        if (bool(output.getvalue()), len(plt.get_fignums())) != shown:
            raise ValueError(f"{page} does not show all and only the output of:\n{found['code']}")
        if draw and found["image"]:
            save_small(plt.gcf(), DOCS / found["image"])
        plt.close("all")
        if not found["printed"]:
            return found[0]
        printed = indent(re.sub(r" +\n", "\n", output.getvalue()), "   ")
        return found[0].replace(found["printed"], f"\n{printed}")

    plt.close("all")
    with TemporaryDirectory() as folder:
        for name, place in FILES[page].items():
            Path(folder, name).symlink_to(data.resolve() / place)
        with chdir(folder):
            return names, _STEP.sub(step, (DOCS / f"{page}.rst").read_text(encoding="utf-8"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, help="the folder of real spectra")
    parser.add_argument("--page", choices=FILES, help="remake only this one")
    options = parser.parse_args()
    for page in [options.page] if options.page else FILES:
        _, text = run(page, options.data, draw=True)
        (DOCS / f"{page}.rst").write_text(text, encoding="utf-8")
