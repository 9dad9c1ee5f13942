"""Uses of a calibration on science spectra."""
