"""Digests of everything that a result depends on, so that a rerun reuses only what it would repeat."""

import hashlib
from importlib.metadata import version
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..frame import Frame
from ..io.asdf.calibration import calibration_tree
from ..io.asdf.sources import source_tree
from ..io.asdf.trees import digest as tree_digest
from ..io.asdf.trees import plain
from ..sources.interface import Source


def fingerprint(frame: Frame, source: Source | None, *context: Any) -> str:
    """Return the digest of a frame, a source, this release, and the ``repr`` of any further values.

    The frame counts as it was read. That covers the reader's options and every companion file, even one
    that only a header names, and does not trust a file's size or date.
    """
    wavelength = None if frame.vacuum_wavelength is None else frame.vacuum_wavelength.value
    arrays = (frame.flux, frame.uncertainty, frame.mask, frame.blaze, wavelength, frame.orders, frame.slices)
    facts = [
        frame.meta.get(fact)
        for fact in ("name", "instrument", "fibre", "mjd", "inputs", "source_kind", "comb_origin")
    ]
    facts += [str(frame.unit), frame.poisson_noise, frame.read_noise, _exact(frame.comb), _exact(source)]
    shapes = [None if array is None else array.shape for array in arrays]
    digest = hashlib.sha256(repr([version("specutils_ip"), facts, shapes, context]).encode())
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()


def calibration_digest(calibration: Calibration) -> str:
    """Return the checksum that the calibration's file has, or would have."""
    return tree_digest(calibration_tree(calibration))


def _exact(source: Source | None) -> str:
    return tree_digest(plain(source_tree(source)))
