"""The calibration methods, all behind one signature."""
