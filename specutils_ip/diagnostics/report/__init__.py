"""One self-contained HTML file that says whether to trust a calibration."""

from .page import write_report

__all__ = ["write_report"]
