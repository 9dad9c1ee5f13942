"""The picture of the front page. ``python docs/picture.py docs/picture.png`` remakes the README's."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import specutils_ip as sip
from specutils_ip.diagnostics.star import star_errors
from specutils_ip.simulate import Instrument

instrument = Instrument(orders=tuple(range(109, 100, -1)))
frame, offset = instrument.comb_frame(), np.linspace(-6, 7, 200)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained", width_ratios=(2, 3))
left.plot(offset, instrument.profile(105, 600, offset), color="0.8", lw=6, label="truth")
for method, label, colour in (("gaussian", "Gaussian", "C1"), ("joint", "measured", "C0")):
    calibration = sip.calibrate(frame, method=method)
    left.plot(offset, calibration.ip(105, pixel=600).profile(offset), colour, label=label)
    lines = star_errors(calibration, instrument, every=3)
    right.plot(lines["pixel"], lines["velocity_error"].value, ".", color=colour, label=f"{label} profile")
left.set(xlabel="Offset (pixels)", ylabel="Share of the light per pixel", title="A simulated profile")
right.set(xlabel="Pixel", ylabel="Wavelength error (m/s)", title="Stellar lines fitted through it")
right.axhline(0, color="0.8", zorder=0)
left.legend(frameon=False)
right.legend(frameon=False)
if sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=100)
