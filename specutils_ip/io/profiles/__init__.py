"""Profiles that were tabulated elsewhere, or exported from a calibration."""

from .files import read_profile

__all__ = ["read_profile"]
