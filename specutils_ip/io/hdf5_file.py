"""Reading HDF5 files, including those of pandas, without following links or running anything in them."""

import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core.errors import InputError
from .limits import check_bytes, check_shape, refusing_damage
from .source import Source


@contextmanager
def open_hdf5(source: Source) -> Iterator[Any]:
    """Yield the root group. Damage that shows while it is open becomes an `InputError`."""
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            f"{source.name} is an HDF5 file, which needs h5py: install this package's hdf5 extra."
        ) from error
    source.stream.seek(0)
    # Given a stream and no name, the library cannot open another file that this one links to.
    with (
        refusing_damage(source.name, "HDF5", ", or has an unknown layout"),
        h5py.File(source.stream, "r") as root,
    ):
        yield root


def dataset(node: Any, name: str) -> Any:
    """Return the array of a dataset."""
    if node.external or node.is_virtual:
        raise InputError(f"{name} keeps its data in other files, which are never opened.")
    check_shape(node.shape, name)
    check_bytes(node.size * node.dtype.itemsize, name)
    return node[()]


def text(value: Any) -> str:
    """Return a name or an attribute as a string."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def pandas_series(group: Any, name: str) -> dict[str, Any]:
    """Return a Series that pandas stored in its default, fixed format."""
    return dict(zip(map(text, dataset(group["index"], name)), _values(group["values"], name), strict=True))


def pandas_cells(group: Any, name: str) -> dict[tuple[str, int, int], Any]:
    """Return the cells of a DataFrame with two whole-number indices, by their column and those indices."""
    indices = [
        dataset(group[f"axis1_level{k}"], name)[dataset(group[f"axis1_label{k}"], name)] for k in (0, 1)
    ]
    cells: dict[tuple[str, int, int], Any] = {}
    for block in (key.removesuffix("_items") for key in group if key.endswith("_items")):
        columns = list(map(text, dataset(group[f"{block}_items"], name)))
        for first, second, row in zip(*indices, _values(group[f"{block}_values"], name), strict=True):
            cells |= {(col, int(first), int(second)): cell for col, cell in zip(columns, row, strict=True)}
    return cells


def _values(node: Any, name: str) -> Any:
    values = dataset(node, name)
    if text(node.attrs.get("PSEUDOATOM", "")) != "object":
        return values
    # pandas pickles any column that is not plain numbers.
    return _built(_Transcriber(io.BytesIO(values[0].tobytes()), encoding="latin1").load())


class _Call:
    """The record of a call that a pickle asks for, which is never made."""

    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Transcriber(pickle.Unpickler):
    """Turns a pickle into plain values and `_Call` records. It imports nothing."""

    def find_class(self, module: str, name: str) -> type[_Call]:
        return type("Call", (_Call,), {"name": name})


def _built(item: Any) -> Any:
    """Make numpy's arrays and numbers from their records. Any other object becomes None."""
    if not isinstance(item, _Call):
        return item
    if item.name == "encode":
        return item.arguments[0].encode("latin1")
    if item.name == "scalar":
        return _array(item.arguments[1], item.arguments[0], (), "C")[()]
    if item.name == "_frombuffer":
        return _array(*item.arguments[:4])
    if item.name != "_reconstruct":
        return None
    shape, dtype, fortran, data = item.state[-4:]
    if not isinstance(data, list):
        return _array(data, dtype, shape, "F" if fortran else "C")
    # Objects are listed row by row, however the array lay in memory.
    return np.fromiter(map(_built, data), dtype=object, count=len(data)).reshape(shape)


def _array(data: Any, dtype: _Call, shape: Any, order: Any) -> Any:
    kind = np.dtype(str(dtype.arguments[0])).newbyteorder(dtype.state[1])
    data = _built(data)
    if kind.kind not in "biufSU" or not kind.itemsize:
        return np.array(None)
    return np.frombuffer(data.encode("latin1") if isinstance(data, str) else data, kind).reshape(
        shape, order=order
    )
