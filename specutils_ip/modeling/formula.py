"""Any astropy model as a function of bare numbers, with derivatives that can be trusted.

A compound is taken apart, so that each simple model is differentiated by itself: analytically if it can
be, and otherwise by differences.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.modeling.models import Tabular1D

from ..core import private_api
from ..core.arrays import Array, Booleans
from ..core.errors import InputError
from .axis import AxisMap
from .base import AxisModel
from .inner import UnitSystem, assign, has_sound_derivatives, leaves, parameters_of, split

OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
#: The ``evaluate`` of these modules' models gives what calling them gives.
_PLAIN_MODULES = {f"astropy.modeling.{name}" for name in ("functional_models", "polynomial", "powerlaws")}

#: Derivatives by the index of the parameter. Those that are not wanted are left out.
Rows = dict[int, Array]


class Formula:
    """A model as a function of positions, and of a flat array of parameters in their own units.

    The positions are in the uniform coordinate of ``mapping``, and ``scale`` multiplies the result. The
    model's parameters begin at the index ``first``.
    """

    def __init__(
        self,
        model: Model,
        system: UnitSystem | None,
        mapping: AxisMap,
        *,
        scale: float = 1.0,
        first: int = 0,
        analytic: bool = True,
    ) -> None:
        self.system, self.mapping, self.scale = system, mapping, scale
        sizes = [parameter.size for parameter in parameters_of(model)]
        self.first, self.stop = first, first + sum(sizes)
        self.factors: Array = np.ones(sum(sizes))
        if system is not None and system.factors is None:
            self.root: Any = _Leaf(model, 0, False, system)
        else:
            self.root = _node(model, 0, analytic)
            self.factors = self.factors if system is None else np.repeat(system.factors, sizes)  # type: ignore[arg-type]

    def value(self, x: Array, values: Array) -> Array:
        """Return the model at the positions."""
        return self.scale * self.root.value(*self._converted(x, values))

    def gradient(self, x: Array, values: Array, wanted: Booleans) -> tuple[Array, Rows]:
        """Return the model and its derivatives."""
        value, rows = self.root.gradient(*self._converted(x, values), wanted[self.first : self.stop])
        factors = self.scale * self.factors
        return self.scale * value, {self.first + k: row * factors[k] for k, row in rows.items()}

    def landmarks(self, x: Array, values: Array) -> Array:
        """Return the places among rising or falling positions that might be the centre of a feature.

        In effect they are every parameter's value, and the points of tables. Those of a model at the end of
        a pipe, such as a line after a redshift, are traced back to ``x``.
        """
        x, values = self._converted(x, values)
        places = self.root.landmarks(x, values)
        return self.mapping.to_uniform(places[(places - x[0]) * (places - x[-1]) < 0])

    def _converted(self, x: Array, values: Array) -> tuple[Array, Array]:
        return self.mapping.from_uniform(x), values[self.first : self.stop] * self.factors


def jacobian(function: "Formula | Arithmetic", x: Array, values: Array, chain: Array) -> Array:
    """Return the derivatives, with a column for each row of ``chain``, which mixes the parameters."""
    rows = function.gradient(x, values, np.count_nonzero(chain, axis=0) > 0)[1]
    return (chain[:, list(rows)] @ np.reshape(list(rows.values()), (len(rows), x.size))).T


def difference(function: Callable[[Array], Array], at: Array, which: Any, step: float) -> tuple[Array, float]:
    """Return a central difference in the elements ``which`` of ``at``, and its step, set by its effect.

    A centre's size says nothing of the line's width. A ``step`` of zero asks for a first guess.
    """
    size = float(np.abs(at[which]).max())
    step = step or 1e-7 * (size or 1)
    for _ in range(6):
        up, down = at.copy(), at.copy()
        up[which], down[which] = at[which] + step, at[which] - step
        above, below = function(up), function(down)
        change = np.abs(above - below).max()
        middle = (above + below) / 2
        aim = 1e-4 * max(np.ptp(middle), 1e-3 * np.abs(middle).max())
        if not np.isfinite(change):
            step /= 100
        elif aim == 0 or 0.1 * aim < change < 10 * aim:
            break
        else:
            step = max(step * aim / max(change, aim / 1000), 16 * np.spacing(size))
    return (above - below) / (up - down)[which], step if change > 0 else 0.0


def _node(model: Model, first: int, analytic: bool) -> Any:
    if isinstance(model, CompoundModel) and model.op in (*OPERATORS, "|") and model.left.n_outputs == 1:
        left = _node(model.left, first, analytic)
        right = _node(model.right, left.stop, analytic)
        return _Pipe(left, right) if model.op == "|" else Arithmetic(model.op, left, right)
    return _Leaf(model, first, analytic)


class Arithmetic:
    """Two parts of a model and an operator. Each part takes its own from the array of all parameters."""

    def __init__(self, op: str, left: Any, right: Any) -> None:
        self.op, self.left, self.right, self.stop = op, left, right, right.stop

    def value(self, x: Array, p: Array) -> Array:
        return OPERATORS[self.op](self.left.value(x, p), self.right.value(x, p))

    def gradient(self, x: Array, p: Array, wanted: Booleans) -> tuple[Array, Rows]:
        (a, left), (b, right) = self.left.gradient(x, p, wanted), self.right.gradient(x, p, wanted)
        if self.op == "-":
            right = _scaled(right, -1.0)
        elif self.op == "*":
            left, right = _scaled(left, b), _scaled(right, a)
        elif self.op == "/":
            left, right = _scaled(left, 1 / b), _scaled(right, -(a / b) / b)
        return OPERATORS[self.op](a, b), left | right

    def landmarks(self, x: Array, p: Array) -> Array:
        return np.concatenate([self.left.landmarks(x, p), self.right.landmarks(x, p)])


class _Pipe:
    def __init__(self, left: Any, right: Any) -> None:
        self.left, self.right, self.stop, self.step = left, right, right.stop, 0.0

    def value(self, x: Array, p: Array) -> Array:
        return self.right.value(self.left.value(x, p), p)

    def gradient(self, x: Array, p: Array, wanted: Booleans) -> tuple[Array, Rows]:
        piped, left = self.left.gradient(x, p, wanted)
        value, right = self.right.gradient(piped, p, wanted)
        if left:
            slope, self.step = difference(lambda at: self.right.value(at, p), piped, ..., self.step)
            left = _scaled(left, slope)
        return value, left | right

    def landmarks(self, x: Array, p: Array) -> Array:
        found = self.left.landmarks(x, p)
        # A glance at a few positions saves evaluating a whole optical depth, which is no axis.
        for at in (x[:: x.size // 32 + 1], x):
            piped = self.left.value(at, p)
            if piped[0] > piped[-1]:
                piped, at = piped[::-1], at[::-1]
            if not piped[0] < piped[-1] or np.any(np.diff(piped) < -1e-12 * np.abs(piped[1:])):
                return found
        return np.concatenate([found, np.interp(self.right.landmarks(piped, p), piped, at)])


class _Leaf:
    """A model that is not taken apart. With a ``system`` it is given quantities."""

    def __init__(self, model: Model, first: int, analytic: bool, system: UnitSystem | None = None) -> None:
        self.model, self.first, self.system = model, first, system
        self.shapes = [parameter.shape for parameter in parameters_of(model)]
        self.steps = np.zeros(sum(int(np.prod(shape)) for shape in self.shapes))
        self.stop = first + self.steps.size
        self.analytic = analytic and self.steps.size == len(self.shapes) and has_sound_derivatives(model)
        plain = isinstance(model, (AxisModel, Tabular1D)) or type(model).__module__ in _PLAIN_MODULES
        #: Whether ``evaluate`` may stand in for a call, which is far slower. None until that is known.
        self.direct: bool | None = True if plain else None

    def value(self, x: Array, p: Array) -> Array:
        return self._value(x, p[self.first : self.stop])

    def gradient(self, x: Array, p: Array, wanted: Booleans) -> tuple[Array, Rows]:
        own, chosen = p[self.first : self.stop], np.flatnonzero(wanted[self.first : self.stop]).tolist()
        value, rows = self._value(x, own), {}
        if chosen and self.analytic and self.direct is not False:
            found = self.model.fit_deriv(x, *own)
            found = found if self.model.col_fit_deriv else np.transpose(found)
            return value, {self.first + k: np.broadcast_to(found[k], x.shape) for k in chosen}
        for k in chosen:
            rows[self.first + k], self.steps[k] = difference(partial(self._value, x), own, k, self.steps[k])
        return value, rows

    def landmarks(self, x: Array, p: Array) -> Array:
        places = split(p[self.first : self.stop], self.shapes)
        if self.system is not None and (axis := self.system.axis):
            pairs = zip(places, self.system.units, strict=True)
            places = [unit.to(axis, at) if unit and unit.is_equivalent(axis) else at for at, unit in pairs]
        table = self.model.points[0] if isinstance(self.model, Tabular1D) else []
        return np.concatenate([np.asarray(table), *map(np.ravel, places)])

    def _value(self, x: Array, own: Array) -> Array:
        try:
            if self.direct is None:
                self.direct = self._evaluate_is_enough(x, own)
            return self._called(x, own) if self.direct is False else self._evaluated(x, own)
        except ValueError as error:
            if "out of bounds" in str(error) and any(isinstance(m, Tabular1D) for m in leaves(self.model)):
                raise InputError(
                    "The model's table is too short: it must reach a profile's whole width beyond the data."
                ) from error
            raise

    def _evaluate_is_enough(self, x: Array, own: Array) -> bool | None:
        """It is not if it ignores the parameters, or if a call transforms them or converts units first."""
        moved = own * (1 + 1e-7) + 1e-7
        try:
            called = self._called(x, moved)
        except (ValueError, TypeError, IndexError):
            return True
        try:
            evaluated = self._evaluated(x, moved)
        except (ValueError, TypeError, IndexError):
            return False
        largest = np.abs(called).max(initial=0.0, where=np.isfinite(called))
        agree = np.allclose(evaluated, called, rtol=0, atol=1e-13 * largest, equal_nan=True)
        # Where the model is flat, agreement proves nothing about other places.
        return None if agree and not np.ptp(called) > 1e-6 * largest else agree

    def _evaluated(self, x: Array, own: Array) -> Array:
        arguments = split(own, self.shapes)
        if self.system is not None:
            pairs = zip(arguments, self.system.units, strict=True)
            arguments = [value if unit is None else value * unit for value, unit in pairs]
        return self._bare(self.model.evaluate(self._positions(x), *arguments), x)

    def _called(self, x: Array, own: Array) -> Array:
        model = self.model.copy()
        units = [None] * len(self.shapes) if self.system is None else self.system.units
        private_api.set_units(model, dict(zip(model.param_names, units, strict=True)))
        assign(model, own)
        return self._bare(model(self._positions(x)), x)

    def _positions(self, x: Array) -> Any:
        return x if self.system is None or self.system.axis is None else x * self.system.axis

    def _bare(self, result: Any, x: Array) -> Array:
        if self.system is not None:
            result = u.Quantity(result).to_value(self.system.flux or u.one)
        result = np.asarray(result, dtype=float)
        return result.reshape(x.shape) if result.size == x.size else np.broadcast_to(result, x.shape)


def _scaled(rows: Rows, factor: Any) -> Rows:
    return {k: row * factor for k, row in rows.items()}
