"""Ties that keep their meaning when their model is wrapped, and the wrapper joins a compound.

astropy gives every tie the outermost model, in which the names have moved: in ``Const1D() + wrapper``,
``amplitude_0`` is the constant's. So a tie is given the model through which it was set.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from astropy.modeling import Model, Parameter


class SharedParameter(Parameter):
    """The wrapper's view of a parameter of the wrapped model. The two have one state."""

    __slots__ = ("in_compound", "original", "owner")

    @classmethod
    def of(cls, original: Parameter, owner: Model, in_compound: bool = False) -> "SharedParameter":
        """Return a view of a parameter of ``owner``."""
        view = object.__new__(cls)
        view.__dict__ = original.__dict__  # type: ignore[misc]
        view.original, view.owner, view.in_compound = original, owner, in_compound
        return view

    @property
    def tied(self) -> Any:
        """The tie, which takes the outermost model as astropy's do."""
        tie = self.original.tied
        return _Tie(tie, self.owner, inner=True) if tie and not isinstance(tie, _Tie) else tie

    @tied.setter
    def tied(self, tie: Any) -> None:
        if isinstance(tie, _Tie):
            tie = tie.tie if tie.inner else tie
        elif self.in_compound and callable(tie):
            tie = _Tie(tie, self.owner, inner=False)
        self.original.tied = tie

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return SharedParameter.of, (self.original, self.owner, self.in_compound)

    def __copy__(self) -> Parameter:
        return copy.copy(self.original)


@dataclass(frozen=True, eq=False)
class _Tie:
    """A tie, the wrapped model, and whether the tie was set through that or through a compound around it."""

    tie: Callable[[Model], Any]
    owner: Model
    inner: bool

    def __call__(self, outermost: Model) -> Any:
        likely, other = (self.owner, outermost) if self.inner else (outermost, self.owner)
        try:
            return self.tie(likely)
        except AttributeError:
            # Its names show that it was written for the other.
            return self.tie(other)
