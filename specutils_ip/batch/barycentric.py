"""An exposure's barycentric time and correction, without the network."""

import threading
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..frame import Frame

_STATED = (
    "Stated by the pipeline, and as good as that is. Pipelines differ by a constant of up to 4.7 m/s, as "
    "they include the relativistic terms or not."
)
_COMPUTED = (
    "Computed by astropy, with its built-in ephemeris, from {cards} at the middle of the exposure. Proper "
    "motion and the photons' mean time are left out: an arcsecond is worth up to 0.15 m/s, and a minute up "
    "to 2 m/s. It does not hold for a body of the solar system."
)
#: astropy's settings belong to the whole process.
_SETTINGS = threading.Lock()


def barycentric(frame: Frame) -> tuple[float, float, str]:
    """Return the BJD (TDB), the correction in m/s, and how that was obtained. What is unknown is NaN."""
    facts, mjd = frame.meta.get("pointing", {}), frame.meta.get("mjd")
    needs = {
        "coordinates with a plain unit and equinox": facts.get("target"),
        "start and length in UTC": mjd is not None and facts.get("seconds") is not None,
        "known site": facts.get("sites"),
    }
    if lacking := next((name for name, value in needs.items() if not value), None):
        bjd, correction, origin = np.nan, np.nan, f"Unknown: the header has no {lacking}."
    else:
        bjd, correction, origin = _computed(frame.meta["mjd"] + facts["seconds"] / 2 / 86400, facts)
    # PypeIt's is heliocentric by default, which is up to 15 m/s from barycentric.
    if frame.meta.get("berv") and frame.meta.get("format") != "pypeit":
        return bjd, float(frame.meta["berv"]), _STATED
    return bjd, correction, origin


def _computed(mjd: float, facts: dict[str, Any]) -> tuple[float, float, str]:
    from astropy.coordinates import FK4, FK5, EarthLocation, SkyCoord, solar_system_ephemeris
    from astropy.utils import iers

    # Stale tables of the Earth's rotation are a second off at most, which is 3 cm/s.
    with (
        _SETTINGS,
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        solar_system_ephemeris.set("builtin"),
    ):
        axes = FK4() if facts["equinox"] == 1950 else FK5(equinox=Time(facts["equinox"], format="jyear"))
        target = SkyCoord(*facts["target"], unit="deg", frame=axes).icrs
        time = Time(mjd, format="mjd", scale="utc")
        sites = [EarthLocation.from_geodetic(*site) for site in facts["sites"]]
        sites = [site for site in sites if site.get_gcrs_posvel(time)[0].dot(target.cartesian).value > 0]
        if len(sites) != 1:
            cause = "the longitude could be east or west" if sites else "the target is below the horizon"
            return np.nan, np.nan, f"Unknown: by the header, {cause}."
        bjd = (time.tdb + time.light_travel_time(target, location=sites[0])).jd
        correction = target.radial_velocity_correction(obstime=time, location=sites[0])
    return float(bjd), float(correction.to_value(u.m / u.s)), _COMPUTED.format(**facts)
