"""Profiles that were tabulated elsewhere, or exported from a calibration."""
