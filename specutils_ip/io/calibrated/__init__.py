"""Calibrated science frames as files: their content, the writer, and the loader for specutils."""
