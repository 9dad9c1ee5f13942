"""Types and helpers that know no spectra."""
