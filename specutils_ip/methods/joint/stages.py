"""What a round of learning asks of the exposures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """One round.

    Attributes
    ----------
    rough : bool
        Whether a periodic source's background stays stiff, and a lamp's lines keep their widths.
    shape_error : float
        By how much of a line beside it a lamp's pixel may be off, because the profile is not yet known.
    revises : bool
        Whether a lamp's list of lines is revised afterwards.
    stride : int
        Where the orders are many, only one in so many takes part, and the others follow them.
    """

    rough: bool = False
    shape_error: float = 0.0
    revises: bool = True
    stride: int = 1


#: Before the basis is aligned, with periodic lines and without. Without the allowance, a slit's image or
#: Lorentzian wings come out 6 to 11% wrong. A lamp alone holds its widths a round longer, until a row unlike
#: the others has its own. Periodic lines leave no order out: on HRS, that doubles the shape error.
PERIODIC = Stage(True, 0.05, False), Stage(True, 0.02)
NOT_PERIODIC = Stage(True, 0.05, False, 4), Stage(True, 0.02, False, 2), Stage(True, 0.01)
#: A lamp's blends and widths then settle only by degrees, and its many faint lines would hide that. These
#: further rounds lower the chi-squared of held-out lines on HRS and APF by about a tenth.
#: With only one, the blends of some real arcs at low resolution lead to a wrong solution.
LAMP = Stage(shape_error=0.005), Stage(shape_error=0.002)
