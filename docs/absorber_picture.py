"""The simulated absorber, fitted through measured profiles and through Gaussians."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import specutils_ip as sip

sys.path.append(str(Path(sys.argv[0]).resolve().parents[1] / "benchmarks"))
import absorber

instrument, shifts = absorber.INSTRUMENT, absorber.BARYCENTRIC
frames = [absorber.exposure(instrument, absorber.light(instrument, v), k) for k, v in enumerate(shifts)]
figure, axes = plt.subplots(
    3, 5, figsize=(10, 5), sharex=True, sharey="row", layout="constrained", height_ratios=(2, 1, 1)
)
for row, method, label in ((1, "joint", "measured"), (2, "gaussian", "Gaussian")):
    calibration = sip.calibrate(instrument.comb_frame(), method=method)
    fit = sip.fit_spectra(calibration, frames, absorber.model(), absorber.WINDOWS, barycentric=shifts)
    for piece in fit.pieces:
        velocity = (piece.wavelength.value / absorber.CENTRES[piece.window] - 1) * absorber.LIGHT
        style = {"color": f"C{piece.exposure}", "markersize": 2}
        axes[row, piece.window].plot(velocity, piece.residual, ".", **style)
        if row == 1:
            axes[0, piece.window].plot(velocity, piece.flux / piece.continuum, ".", **style)
            axes[0, piece.window].plot(velocity, piece.model / piece.continuum, "k", linewidth=0.4)
    axes[row, 0].set_ylabel(f"Residual / $\\sigma$,\n{label}")
for panel, name in zip(axes[0], absorber.TRANSITIONS, strict=True):
    panel.set_title(name)
axes[0, 0].set_ylabel("Flux / continuum")
axes[1, 0].set_ylim(axes[2, 0].get_ylim())
figure.supxlabel("Velocity from the main component (km/s)", fontsize="medium")
if sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=100)
