"""Draw the parts of a comb's model around one line."""

import matplotlib.pyplot as plt
import numpy as np

from specutils_ip.simulate import Instrument

pixel = np.linspace(1978, 2022, 600)
centres, fluxes = 2000 + 12.5 * np.arange(-4, 5), np.array([0.9, 1.1, 1.0, 0.7, 1.0, 1.25, 0.8, 1.0, 0.9])
lines = fluxes[:, None] * Instrument.hrs_like().profile(100, 2000.0, pixel - centres[:, None])
pedestals = 0.03 * fluxes[:, None] * np.exp(-0.5 * ((pixel - centres[:, None]) / 6.5) ** 2)
background = 0.012 + 1e-4 * (pixel - 2000)
total = lines.sum(axis=0) + pedestals.sum(axis=0) + background

figure, axes = plt.subplots(figsize=(7.5, 3.6), layout="constrained")
axes.plot(pixel, total, color="black", label="What the pixels see")
axes.fill_between(pixel, lines[4], color="tab:blue", alpha=0.5, label=r"One line, $a_i\,\psi$")
axes.plot(pixel, np.delete(lines, 4, axis=0).sum(axis=0), "--", color="tab:blue", label="Its neighbours")
axes.fill_between(pixel, pedestals[4], color="tab:orange", alpha=0.6, label=r"Its pedestal, $a_i\,q$")
axes.plot(pixel, background, color="tab:green", label="The background, $B$")
axes.set(xlabel="Position (px)", ylabel="Flux over the line's area (1/px)", xlim=pixel[[0, -1]], ylim=0)
figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")
