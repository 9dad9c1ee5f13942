"""What a round of learning asks of the exposures."""

from dataclasses import dataclass

from .basis import Basis


@dataclass(frozen=True)
class Stage:
    """One round.

    Attributes
    ----------
    rough : bool
        Whether a periodic source's background stays stiff, and a lamp's lines keep their widths.
    shape_error : float
        By how much of a line beside it a lamp's pixel may be off, because the profile is not yet known.
    first : bool
        Whether the profile is still only a guess. No source may then depart from it, since that step would
        overshoot, and a lamp's list of lines is not revised.
    stride : int
        Where the orders are many, only one in so many takes its turn. The others keep their likelihoods.
    """

    rough: bool = False
    shape_error: float = 0.0
    first: bool = False
    stride: int = 1


def stages(basis: Basis) -> tuple[list[Stage], list[Stage]]:
    """Return the rounds before the basis is aligned, and those after it that precede the plain ones.

    Without the first rounds' allowance, a slit's image or Lorentzian wings come out 6 to 11% wrong.
    """
    # A comb alone leaves no order out. Its pedestal settles slowly, and HRS's shape error would be 4%.
    first = Stage(rough=True, shape_error=0.05, first=True, stride=1 if basis.defining.pedestal else 4)
    if basis.any_periodic:
        before = [first, Stage(rough=True, shape_error=0.02)]
    else:
        # The widths are held until every order has had a turn with a small allowance, in which a row unlike
        # the others gets its own. With fewer turns, the chi-squared of APF's held-out lines is a tenth
        # higher.
        before = [first, *(Stage(rough=True, shape_error=error, stride=2) for error in (0.02, 0.01))]
    # A lamp's blends and widths settle only by degrees, and its many faint lines would hide that. These
    # further rounds lower the chi-squared of held-out lines on HRS and APF by about a tenth.
    after = [Stage(shape_error=0.005, stride=1 + basis.any_periodic), Stage(shape_error=0.002, stride=2)]
    return before, after if basis.defining.hidden_lines else []
