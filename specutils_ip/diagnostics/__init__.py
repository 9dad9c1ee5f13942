"""Statistics, plots and the report. Import the one that you need: only the last two load matplotlib."""
