"""Wavelength solutions from real lamps and etalons."""

import importlib.util

import astropy.units as u
import numpy as np
from common import HRS_COMB, HRS_ORDERS, heading, hrs_calibration, hrs_frame, table, thorium_lamp
from scale import differences, line_pulls, rms

import specutils_ip as sip
from specutils_ip.core.arrays import SPEED_OF_LIGHT
from specutils_ip.core.robust import robust_std

#: Beyond these pixels HRS's lamp has almost no bright line.
HRS_LIT = 200, 3700
ARCS = {
    "MagE, ThAr": ("magellan_mage", ["NIST_ThAr_vacuum.ascii"]),
    "NIRES, sky OH": ("keck_nires", ["rousselot_list_v2.0.dat"]),
    "Kast, Ne Ar Hg": ("shane_kast_red_600_7500", [f"{name}I_vacuum.ascii" for name in ("Ne", "Ar", "Hg")]),
}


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
    lfc, thar = hrs_frame(data), hrs_frame(data, "thar_1")
    comb = sip.calibrate(lfc, HRS_COMB, centre="half-maximum")
    both = sip.calibrate([lfc, thar], [HRS_COMB, thorium_lamp(data)], centre="half-maximum")
    rows = {
        "Published ThAr solution, against the comb": hrs_row(None, comb, published=lfc),
        "Lamp, against the comb": hrs_row(hrs_calibration(data, "thar_1"), comb),
        "Comb as an etalon and lamp, against comb and lamp": hrs_row(
            sip.calibrate([lfc, thar], [sip.Etalon(), thorium_lamp(data)]), both
        ),
    }
    return [
        heading("Solutions from a lamp on HRS"),
        f"The rms difference in m/s after a plane is removed, in orders {HRS_ORDERS[0]} to "
        f"{HRS_ORDERS[-1]}, with ``thar_1`` and NIST's list.\n*Lit* is pixels {HRS_LIT[0]} to "
        f"{HRS_LIT[1]}, beyond which the lamp has almost no bright line. *All* is wherever the comb has "
        "lines. Our solutions are all on the half-maximum centre.",
        table(
            ["", "Solution, lit", "all", "A fitted line, lit", "all"],
            list(rows),
            *zip(*rows.values(), strict=True),
        ),
    ]


def others(data):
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
        heading("Solutions on other spectrographs"),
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


def many_arcs(data, trials, names):
    """Run the scorer of single arcs that comes with the data, in ``tools`` beside their folder."""
    path = data.resolve().parent / "tools/arc_score.py"
    if not path.exists():
        raise SystemExit(f"The part 'arcs' needs {path}. Choose other parts with --only.")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    totals = [scorer.score(trial, data / "arcs", names) for trial in trials]
    cells = [", ".join(f"{name} {value:.3g}" for name, value in total.items()) for total in totals]
    return [heading("Many arcs"), table(["Trial", "Outcome"], list(trials), cells)]
