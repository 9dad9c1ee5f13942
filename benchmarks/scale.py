"""Measure the wavelength solutions from lamps and etalons, on the simulator and on real spectra."""

import warnings
from functools import partial

import astropy.units as u
import numpy as np
from common import HRS_COMB, HRS_ORDERS, data_folder, heading, hrs_frame, publish, table

import specutils_ip as sip
from specutils_ip.core.arrays import SPEED_OF_LIGHT
from specutils_ip.core.robust import robust_std
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

#: Beyond these pixels HRS's lamp has almost no bright line.
HRS_LIT = 200, 3700
ARCS = {
    "MagE, ThAr": ("magellan_mage", ["NIST_ThAr_vacuum.ascii"]),
    "NIRES, sky OH": ("keck_nires", ["rousselot_list_v2.0.dat"]),
    "Kast, Ne Ar Hg": ("shane_kast_red_600_7500", [f"{name}I_vacuum.ascii" for name in ("Ne", "Ar", "Hg")]),
}


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def fitted_place(cal, order, pixel, true_profile):
    """Return where a narrow line on ``pixel`` is found when it is fitted with the profile of ``cal``."""
    grid = cal.profiles[order]
    line = true_profile(grid.pixel[:, None], grid.offset)
    slope = np.gradient(grid.value, grid.offset, axis=1)
    weight = slope / (np.abs(line) + 0.05 * line.max())
    return pixel + grid.mix(
        np.sum((grid.value - line) * weight, axis=1) / np.sum(slope * weight, axis=1), pixel
    )


def differences(cal, order, pixel, wavelength, true_profile):
    """Return, in m/s, the error of the solution, that of a fitted line, and the solution's stated one."""
    solution, fitted = cal.solutions[order], fitted_place(cal, order, pixel, true_profile)
    errors = [(solution.wavelength(at) / wavelength - 1) * SPEED_OF_LIGHT for at in (pixel, fitted)]
    return [
        *errors,
        np.abs(solution.uncertainty(pixel) * solution.dispersion(pixel) / wavelength) * SPEED_OF_LIGHT,
    ]


def line_pulls(cal):
    lines = cal.lines[cal.lines["used"] & (cal.lines["exposure"] == 0)]
    return rms((lines["residual"] / lines["residual_err"]).value)


SEEDS = range(4)
FIGURES = {
    "Solution, rms": "{:.1f} m/s",
    "... over its stated error": "{:.2f}",
    "A fitted line, rms": "{:.1f} m/s",
    "... over the solution's own error": "{:.2f}",
    "Lines' residuals over their errors": "{:.2f}",
    "Profile error over its peak": "{:.2%}",
}


def simulated_figures(cal, harps):
    truth, rows = against_truth(cal, harps), []
    for k in cal.orders:
        x = np.arange(*cal.coverage(k), 3.1)
        rows.append(differences(cal, k, x, harps.wavelength(k, x).value, partial(harps.profile, k)))
    _, fitted, stated = np.hstack(rows)
    solution = truth["wavelength_rms"].value, truth["wavelength_pull"]
    return *solution, rms(fitted), rms(fitted / stated), line_pulls(cal), truth["profile_error"]


def simulated_column(calibrations, harps):
    """Return each figure's root mean square over the draws of the noise."""
    draws = np.transpose([simulated_figures(cal, harps) for cal in calibrations])
    return [form.format(rms(values)) for form, values in zip(FIGURES.values(), draws, strict=True)]


def simulated():
    harps, lamps, etalons = Instrument(), [], []
    for seed in SEEDS:
        lamp = harps.lamp_frame(seed, solution_error=2)
        lamps.append(sip.calibrate(lamp, harps.lamp(), seams=tuple(harps.seams)))
        frames = [harps.etalon_frame(10 + seed, solution_error=2), harps.lamp_frame(20 + seed)]
        etalons.append(sip.calibrate(frames, [sip.Etalon(), harps.lamp()]))
    both = etalons[0]
    truth, columns = against_truth(both, harps), [simulated_column(each, harps) for each in (lamps, etalons)]
    later = [harps.etalon_frame(seed, drift=10 * u.m / u.s) for seed in range(3, 8)]
    drifts = [sip.measure_drift(both, frame, both.etalon) for frame in later]
    peaks = both.lines[both.lines["used"] & (both.lines["exposure"] == 0)]
    weight = (peaks["photon_err"] * peaks["pixel_velocity"].value) ** -2
    limit = np.array([weight[peaks["order"] == k].sum() for k in both.orders]) ** -0.5
    miss = np.array([each.orders["drift"].value - 10 for each in drifts]) / limit
    return [
        heading("Simulated HARPS"),
        table(["", "Lamp, seams given", "Etalon and lamp"], list(FIGURES), *columns),
        f"Each figure is the root mean square over {len(SEEDS)} draws of the noise.\n"
        f"In the first with the etalon, {len(both.seams)} seams are found, and there are {len(harps.seams)}. "
        f"The gap is right to {truth['gap_rms'].value:.1f} m/s rms\n"
        f"({truth['gap_pull']:.1f} times its stated error), and the finesse to {truth['finesse_error']:.1%}.",
        f"In {len(later)} later exposures a drift of 10 m/s is measured as "
        f"{np.mean([each.velocity.value for each in drifts]):.2f} m/s on average. "
        "The orders' drifts are off by\n"
        f"{rms(miss) / np.sqrt(2):.2f} times the photon limit of a pair of exposures. "
        "From one later exposure to the next, they scatter by\n"
        f"{rms(miss.std(axis=0, ddof=1)):.2f} times the limit of one.",
    ]


def without_plane(pixel, order, velocity):
    plane = np.column_stack([np.ones(pixel.size), pixel, order])
    return rms(velocity - plane @ np.linalg.lstsq(plane, velocity)[0])


def hrs_row(cal, comb, published=None):
    """Compare with the comb wherever it has lines, and where the lamp has too."""
    rows = []
    for k in HRS_ORDERS:
        x, grid = np.arange(*np.int_(comb.coverage(k)), 8)[1:], comb.profiles[k]

        def profile(pixel, offset, grid=grid):
            return np.array(
                [np.interp(offset, grid.offset, each, 0, 0) for each in grid.mix(grid.value, pixel[:, 0])]
            )

        true = comb.solutions[k].wavelength(x)
        if published is None:
            rows.append([x, 0 * x + k, *differences(cal, k, x, true, profile)[:2]])
        else:
            rows.append(
                [x, 0 * x + k, (published.wavelength.value[published.row(k), x] / true - 1) * SPEED_OF_LIGHT]
            )
    x, k, *velocities = (rows := np.hstack(rows))[:, np.isfinite(rows).all(axis=0)]
    lit = (x > HRS_LIT[0]) & (x < HRS_LIT[1])
    cells = [f"{without_plane(x[part], k[part], v[part]):.0f}" for v in velocities for part in (lit, x >= 0)]
    return cells + [""] * (4 - len(cells))


def hrs(data):
    lfc, lamp = hrs_frame(data), sip.Lamp.read(data / "line_lists/NIST_ThAr_vacuum.ascii")
    thar = sip.Frame.read(
        data / "hrs/thar_1.fits", wavelength=data / "hrs/wavelength.fits", first_order=77, read_noise=19.4
    )
    comb, both = sip.calibrate(lfc, HRS_COMB), sip.calibrate([lfc, thar], [HRS_COMB, lamp])
    rows = {
        "Published ThAr solution, against the comb": hrs_row(None, comb, published=lfc),
        "Lamp, against the comb": hrs_row(sip.calibrate(thar, lamp), comb),
        "Comb as an etalon and lamp, against comb and lamp": hrs_row(
            sip.calibrate([lfc, thar], [sip.Etalon(), lamp]), both
        ),
    }
    return [
        heading("HRS"),
        f"The rms difference in m/s after a plane is removed, in orders {HRS_ORDERS[0]} to "
        f"{HRS_ORDERS[-1]}, with ``thar_1`` and NIST's list.\n*Lit* is pixels {HRS_LIT[0]} to "
        f"{HRS_LIT[1]}, beyond which the lamp has almost no bright line. *All* is wherever the comb has "
        "lines.",
        table(
            ["", "Solution, lit", "all", "A fitted line, lit", "all"],
            list(rows),
            *zip(*rows.values(), strict=True),
        ),
    ]


def arcs(data):
    rows = {}
    for name, (arc, lists) in ARCS.items():
        frame = sip.Frame.read(data / f"lamps/{arc}.fits")
        theirs, lamp = frame.wavelength, sip.Lamp.read(*(data / "line_lists" / each for each in lists))
        off = np.random.default_rng(0).normal(0, 2, (len(theirs), 2)) @ [
            np.ones(frame.shape[1]),
            np.linspace(-1, 1, frame.shape[1]),
        ]
        cal = sip.calibrate(frame.replace(wavelength=theirs + off * np.gradient(theirs, axis=1)), lamp)
        miss, error = [], []
        for k, solution in cal.solutions.items():
            x = np.arange(*np.int_(solution.coverage))
            miss += list((solution.wavelength(x) - theirs.value[frame.row(k), x]) / solution.dispersion(x))
            error += list(solution.uncertainty(x))
        used = cal.lines[cal.lines["used"]]
        rows[name] = [
            f"{len(cal.solutions)} of {len(theirs)}",
            f"{len(used)} of {len(cal.lines)}",
            f"{robust_std((used['residual'] / used['pixel_velocity']).value):.3f}",
            f"{line_pulls(cal):.2f}",
            f"{np.median(error):.3f}",
            f"{np.nanmedian(np.abs(miss)):.3f}",
        ]
    header = ["", "Orders", "Lines used", "Scatter", "Over errors", "Stated error", "From PypeIt's"]
    return [
        heading("Other spectrographs"),
        "Each starts from PypeIt's solution, with every order moved and stretched by about two pixels. "
        "The lines'\nscatter is a robust one. It, the solution's median error and its median distance "
        "from PypeIt's are in pixels.",
        table(header, list(rows), *zip(*rows.values(), strict=True)),
    ]


def four_most(data):
    flux = np.loadtxt(data / "etalon/spectra_FP_green.csv", delimiter=",", skiprows=1)[:, 1]
    peaks = np.loadtxt(data / "etalon/master_peaks_green.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    wavelength = np.polynomial.Polynomial.fit(*peaks.T, 5)(np.arange(flux.size)) * u.AA
    cal = sip.calibrate(sip.Frame(flux, wavelength=wavelength, medium="air"), sip.Etalon())
    gap = np.median(cal.etalon.cavity.gap).to_value(u.um)
    return [
        f"4MOST's etalon, with no anchor, has {len(cal.lines)} peaks and a gap of {gap:.1f} µm, where 400 "
        "is nominal."
    ]


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", sip.CalibrationWarning)
    publish("scale", [*simulated(), *hrs(folder), *arcs(folder), *four_most(folder)])
