"""Profiles that were tabulated elsewhere, or exported from a calibration."""

from .files import read_profile, read_profile_table

__all__ = ["read_profile", "read_profile_table"]
