"""The profile against real lamp lines that the calibration has not seen."""

from dataclasses import replace

import numpy as np
from common import HRS_ORDERS, heading, hrs_calibration, hrs_frame, table, thorium_lamp

import specutils_ip as sip


def lowest(calibration):
    return min(
        (grid.value.min(axis=1) / grid.value.max(axis=1)).min() for grid in calibration.profiles.values()
    )


def stated_and_real(calibration, truth):
    """Return the medians of a profile's greatest stated error, and of its greatest distance from another.

    The other is first moved to the same kind of centre.
    """
    stated, real = [], []
    for order in HRS_ORDERS:
        for pixel in np.linspace(0.1, 0.9, 9) * calibration.n_pixels:
            own, other = (each.profiles[order].at(pixel) for each in (calibration, truth))
            stated.append(own.error.max() / own.peak)
            real.append(
                np.abs(own.value - other(own.grid + other.centre(calibration.settings.centre))).max()
                / own.peak
            )
    return np.median(stated), np.median(real)


def only(calibration, orders):
    return replace(calibration, profiles={k: calibration.profiles[k] for k in orders})


def shape_error(check):
    return f"{check.shape_error:.2%} ± {check.shape_error_err:.2%}"


def hrs(data):
    lamp, second, from_comb = thorium_lamp(data), hrs_frame(data, "thar_2"), hrs_calibration(data, "comb")
    calibrations = {
        "The lamp alone (``thar_1``)": hrs_calibration(data, "thar_1"),
        "The comb and that lamp": hrs_calibration(data, "comb", "thar_1"),
        "The comb alone": from_comb,
    }
    checks = [only(each, HRS_ORDERS).check(second, lamp) for each in calibrations.values()]
    stated, real = stated_and_real(from_comb, hrs_calibration(data, "thar_1"))
    lines = checks[0].lines
    return [
        heading("Held-out lamp lines on HRS"),
        table(
            ["Profile from", "Shape error", "Median reduced chi-squared", "Lowest point over the peak"],
            [*calibrations, "A Gaussian of free width for each line"],
            [*map(shape_error, checks), f"{checks[0].gaussian_shape_error:.2%}"],
            [*(f"{check.chi2_red:.2f}" for check in checks), f"{checks[0].gaussian_chi2_red:.2f}"],
            [*(f"{lowest(each):.1%}" for each in calibrations.values()), ""],
        ),
        f"These are ``cal.check`` on {len(lines)} isolated lines of ``thar_2``, in orders {HRS_ORDERS[0]} to "
        f"{HRS_ORDERS[-1]} and pixels {lines['pixel'].min():.0f} to {lines['pixel'].max():.0f}. Noise alone "
        f"gives a shape error of about {2 * checks[0].shape_error_err:.1%}. At unit area, the profile from "
        f"the comb alone differs from the lamp's by {real:.1%} of the peak, and its stated error is "
        f"{stated:.1%}.",
    ]


def masked(frame, calibration, check):
    """Return the frame without the lines that a check judges, and a function that counts masked lines."""
    mask, pixel = frame.mask.copy(), np.arange(frame.shape[1])
    for order, centre in check.lines["order", "pixel"]:
        mask[frame.row(order)] |= np.abs(pixel - centre) < 2.5 * calibration.profiles[order].at(centre).fwhm
    return frame.replace(mask=mask), lambda lines: sum(
        mask[frame.row(order), round(centre)] for order, centre in lines["order", "pixel"]
    )


def apf(data):
    first, second, morning = (
        sip.Frame.read(data / f"apf/thar_{name}.fits", wavelength=data / "apf/wavelength.fits", medium="air")
        for name in ("evening_1", "evening_2", "morning_1")
    )
    lamp = thorium_lamp(data)
    calibration = sip.calibrate(first, lamp)
    check, stale = calibration.check(second, lamp), calibration.check(morning, lamp)
    whole = calibration.adapt(morning, lamp)
    rest, count = masked(morning, whole, whole.check(morning, lamp))
    adapted = calibration.adapt(rest, lamp).check(morning, lamp)
    return [
        heading("Held-out lamp lines on APF"),
        f"A calibration from one evening's lamp gives the next evening's lines a shape error of "
        f"{shape_error(check)}, and a Gaussian's is {check.gaussian_shape_error:.2%}. The median reduced "
        f"chi-squared is {check.chi2_red:.1f}, and the wavelengths scatter by {check.scatter.value:.0f} m/s. "
        f"That is on {len(check.lines)} isolated lines in {len(check.orders)} orders.",
        f"By the morning, the shape error is {shape_error(stale)}. After ``adapt`` to the morning's lamp it "
        f"is {shape_error(adapted)}, and the wavelengths scatter by {adapted.scatter.value:.0f} m/s. That is "
        f"on {len(adapted.lines)} lines, of which {count(adapted.lines)} were masked while adapting.",
    ]


def mage(data):
    """Mask the lines that a check judges, and calibrate on the others, which are nearly all blended."""
    frame = sip.Frame.read(data / "lamps/magellan_mage.fits")
    whole = sip.calibrate(frame, sip.Lamp())
    rest, count = masked(frame, whole, whole.check(frame, sip.Lamp()))
    check = sip.calibrate(rest, sip.Lamp()).check(frame, sip.Lamp())
    return [
        heading("Masked lamp lines on MagE"),
        f"With no line list, the shape error is {shape_error(check)}, and a Gaussian's is "
        f"{check.gaussian_shape_error:.1%}. That is on {len(check.lines)} isolated lines in "
        f"{len(check.orders)} orders, of which {count(check.lines)} were masked while calibrating.",
    ]
