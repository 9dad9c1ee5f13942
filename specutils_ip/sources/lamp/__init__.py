"""Emission-line lamps, and the sky: lines that are found from the pixels, and looked up in a list."""
