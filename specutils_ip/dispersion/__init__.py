"""From line positions to a wavelength solution."""
