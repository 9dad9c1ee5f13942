"""Rearranging a large array, without loss, so that zlib leaves a fraction of what it otherwise would.

The numbers become whole numbers, which are replaced by their repeated differences along the axis on which
they are smoothest. Small differences leave most bytes zero, so the bytes are then sorted by significance.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Smaller arrays are stored as they are, and so need no special software.
_FEWEST_BYTES = 2**14
_MOST_DIFFERENCES = 4
#: About how many values the differences are tried on.
_SAMPLE = 2**15
_MANTISSA_BITS = 53


def packed(array: NDArray[Any]) -> Any:
    """Return what stands for the array in a tree: itself, or a mapping that `unpacked` takes."""
    if array.nbytes < _FEWEST_BYTES or array.dtype.kind not in "fiu":
        return array
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    node: dict[str, Any] = {"dtype": array.dtype.str, "shape": list(array.shape)}
    if (exponent := _common_exponent(array)) is None:
        whole = array.view(f"<i{array.itemsize}")
    else:
        whole, node["exponent"] = np.ldexp(array.astype(float), -exponent).astype("<i8"), exponent
    node["axis"], node["differences"] = axis, differences = _smoothest(whole)
    for _ in range(differences):
        whole = _difference(whole, axis)
    return node | {"planes": _folded(whole).view(np.uint8).reshape(-1, whole.itemsize).T.copy()}


def is_packed(node: dict[str, Any]) -> bool:
    """Whether `packed` made this mapping."""
    return {"planes", "dtype", "shape"} <= set(node)


def unpacked(node: dict[str, Any]) -> NDArray[Any]:
    """Return the array, equal in every bit to the one that was packed."""
    width = len(node["planes"])
    folded = node["planes"].T.copy().view(f"<u{width}").reshape(node["shape"])
    whole = ((folded >> 1) ^ -(folded & 1)).view(f"<i{width}")
    for _ in range(node["differences"]):
        np.cumsum(whole, axis=node["axis"], dtype=whole.dtype, out=whole)
    if "exponent" in node:
        return np.ldexp(whole.astype(float), node["exponent"]).astype(node["dtype"])
    return whole.view(node["dtype"])


def _common_exponent(array: NDArray[Any]) -> int | None:
    """Return the largest power of two of which all values are multiples, if those multiples are short.

    Otherwise the bits of a float serve as its whole number. They jump at each power of two and at zero.
    """
    if array.dtype.kind != "f" or not np.isfinite(array).all() or np.signbit(array[array == 0]).any():
        return None
    fraction, exponent = np.frexp(array[array != 0].astype(float))
    if not fraction.size:
        return None
    mantissa = np.ldexp(fraction, _MANTISSA_BITS).astype(np.int64)
    lowest = int((exponent + np.frexp((mantissa & -mantissa).astype(float))[1]).min()) - 1 - _MANTISSA_BITS
    return lowest if exponent.max() - lowest <= 8 * array.itemsize - 2 else None


def _difference(whole: NDArray[Any], axis: int) -> NDArray[Any]:
    # An overflow wraps around, and so does the sum that undoes it.
    return np.diff(whole, axis=axis, prepend=whole.dtype.type(0))


def _folded(whole: NDArray[Any]) -> NDArray[Any]:
    """Number 0, -1, 1, -2 and so on as 0, 1, 2, 3, so that a small number of either sign has few bits."""
    return np.ascontiguousarray((whole << 1) ^ (whole >> (8 * whole.itemsize - 1)))


def _smoothest(whole: NDArray[Any]) -> tuple[int, int]:
    """Return the axis and the number of differences that leave the fewest bits."""

    def bits(values: NDArray[Any]) -> float:
        folded = _folded(values).view(f"<u{values.itemsize}")
        return float(np.mean(np.log2(1.0 + folded)))

    count = max(_SAMPLE * len(whole) // whole.size, 1)
    first = max(len(whole) - count, 0) // 2
    sample = whole[first : first + count]
    trials = [(bits(sample), 0, 0)]
    for axis in range(whole.ndim):
        values = sample
        for differences in range(1, _MOST_DIFFERENCES + 1):
            values = _difference(values, axis)
            trials.append((bits(values), axis, differences))
    return min(trials)[1:]
