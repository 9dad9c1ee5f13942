"""A wavelength solution as specreduce's own object."""

from dataclasses import replace
from typing import Any

import astropy.units as u

from ..air import check_medium, vacuum_to_air
from ..calibration import Calibration
from ..core.errors import InputError


def to_specreduce(calibration: Calibration, order: int, *, medium: str = "vacuum") -> Any:
    """Return an order's solution as specreduce's ``WavelengthSolution1D``, in ångströms.

    It holds the solution's own table, with its seams, and no polynomial. So nothing is approximated.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        The wavelength solutions.
    order : int
        The order. A frame of one spectrum has only order 0.
    medium : {"vacuum", "air"}
        What the wavelengths are to be measured in.
    """
    try:
        from specreduce.wavesol1d import WavelengthSolution1D
    except ImportError as error:
        raise InputError("This needs specreduce 1.9 or later: install this package's lines extra.") from error
    solution = calibration.solution(order)
    if check_medium(medium) == "air":
        solution = replace(solution, table=vacuum_to_air(solution.table * u.AA).value)
    converted = WavelengthSolution1D(solution.to_gwcs().forward_transform, (0, solution.n_pixels), u.AA)
    # specreduce would differentiate a polynomial, and invert between whole pixels, which blurs a seam.
    converted.p2w_dldx, converted.w2p = solution.dispersion, solution.pixel
    converted.bounds_wav = solution.wavelength(converted.bounds_pix)
    return converted
