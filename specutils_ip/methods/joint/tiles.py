"""A banded Cholesky factor cut into square tiles, so that its recursions run as matrix products."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dtrtri

from ...core.arrays import Array


class TiledRoot:
    """The factor, given in LAPACK's lower band storage, as tiles that are as wide as the band.

    Only the tiles on the diagonal, and those just below them, are not zero.
    """

    def __init__(self, root: Array) -> None:
        width, self._size = root.shape
        rows = np.zeros((-(-self._size // width) * width, width))
        rows[: self._size], rows[self._size :, 0] = root.T, 1
        # The last columns' storage runs past the end of the matrix.
        end = np.arange(max(self._size - width, 0), self._size)
        rows[end] *= end[:, None] + np.arange(width) < self._size
        tiles = np.zeros((len(rows) // width, width, 2 * width))
        _band(tiles)[:] = rows.reshape(-1, width, width)
        #: Both transposed: the inverses of the diagonal tiles, and the tiles below those.
        self._inverse, self._below = tiles[:, :, :width].copy(), tiles[:, :, width:]
        for tile in self._inverse:
            tile.T[:] = dtrtri(tile.T, lower=1, overwrite_c=1)[0]

    def whiten(self, columns: Array) -> Array:
        """Apply the inverse of the factor."""
        n_tiles, width, _ = self._inverse.shape
        padded = np.zeros((n_tiles * width, columns.shape[1]))
        padded[: self._size] = columns
        white = self._inverse.mT @ padded.reshape(n_tiles, width, -1)
        carried = (self._below[:-1] @ self._inverse[1:]).mT
        for carry, earlier, later in zip(carried, white[:-1], white[1:], strict=True):
            later -= carry.dot(earlier)
        return white.reshape(padded.shape)[: self._size]

    def selected_inverse(self) -> Array:
        """Return the band of the matrix's inverse, one row for each column, by Takahashi's recursion."""
        gain = -(self._inverse @ self._below)
        own, beside = self._inverse @ self._inverse.mT.copy(), np.zeros(gain.shape)
        for k in range(len(gain) - 2, -1, -1):
            own[k] += gain[k].dot(own[k + 1], out=beside[k]).dot(gain[k].T)
        return _band(np.concatenate([own, beside], axis=2)).reshape(-1, gain.shape[1])[: self._size]


def _band(tiles: Array) -> Array:
    """View pairs of tiles that lie side by side, with each row starting at its diagonal element."""
    (n_tiles, width, _), (tile, row, column) = tiles.shape, tiles.strides
    return as_strided(tiles, (n_tiles, width, width), (tile, row + column, column))
