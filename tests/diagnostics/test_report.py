from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import matplotlib.pyplot as plt
import pytest

from specutils_ip import Calibration, InputError, calibrate
from specutils_ip.diagnostics.report import write_report

HOSTILE = '</title><script>alert("{{ 7 * 7 }}")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.images = {found["alt"]: found["src"] for tag, found in self.tags if tag == "img"}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_a_report_from_a_file_alone_is_self_contained_and_keeps_text_as_text(joint, tmp_path):
    meta = joint.meta | {"instrument": HOSTILE, "exposures": [joint.meta["exposures"][0] | {"name": HOSTILE}]}
    replace(joint, meta=meta, notes=(HOSTILE,), skipped={89: HOSTILE}).write(tmp_path / "cal.asdf")
    write_report(Calibration.read(tmp_path / "cal.asdf"), tmp_path / "report.html")
    page = Page(tmp_path / "report.html")

    assert page.text.count(HOSTILE) >= 5 and "script" not in [tag for tag, _ in page.tags]
    links = [found[name] for _, found in page.tags for name in ("src", "href") if name in found]
    anchors = {f"#{found['id']}" for _, found in page.tags if "id" in found}
    assert all(link.startswith("data:image/png") or link in anchors for link in links)
    assert page.text.index("when held out") < page.text.index("Errors against wavelength")
    assert {"Lines seen in two orders", "Resolving power", "Pedestal's share of the light"} < set(page.images)
    assert plt.imread(BytesIO(b64decode(page.images["FWHM"].split(",")[1]))).std() > 0.1
    assert not plt.get_fignums()


def test_one_order_without_wavelengths_gets_its_spectrum_and_hyperparameters(
    profiles_only, short_frame, tmp_path
):
    write_report(profiles_only, tmp_path / "report.html", frame=short_frame)
    page = Page(tmp_path / "report.html")
    assert {"Order 100", "One line", "One stack", "Kernel's length scale"} < set(page.images)
    assert "Errors against wavelength" not in page.images and "is not one that" not in page.text


def test_several_exposures_without_pairs_replace_an_old_report_only_on_request(instrument, frame, tmp_path):
    calibration = calibrate([frame, instrument.comb_frame(1)], method="gaussian", orders=[110])
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(FileExistsError):
        write_report(calibration, path)
    with pytest.raises(InputError, match="No comb was found"):
        write_report(calibration, path, frame=instrument.star_frame(), overwrite=True)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]

    write_report(calibration, path, overwrite=True)
    page = Page(path)
    assert "two orders" not in page.text and "Exposure 1" in page.text
