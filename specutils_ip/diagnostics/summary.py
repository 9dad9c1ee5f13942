"""A calibration's verdict for a terminal and for a notebook."""

from html import escape
from textwrap import fill

from ..calibration import Calibration
from ..core.wording import TEXT_WIDTH
from .verdict import verdict

_INDENT = 14


def summary_text(calibration: Calibration) -> str:
    """Return what was calibrated, how accurately, what was skipped and what looks wrong, as plain text."""
    found = verdict(calibration)
    rows = [*found.facts.items(), *(("Check", concern) for concern in found.concerns)]
    paragraphs = [
        fill(text, TEXT_WIDTH, initial_indent=f"  {heading}".ljust(_INDENT), subsequent_indent=" " * _INDENT)
        for heading, text in rows
    ]
    return "\n".join([found.title, *paragraphs])


def summary_html(calibration: Calibration) -> str:
    """Return the same as `summary_text`, as an HTML table."""
    found = verdict(calibration)
    left = 'style="text-align: left; vertical-align: top"'
    rows = [*found.facts.items(), *(("Check", concern) for concern in found.concerns)]
    body = "".join(
        f"<tr><th {left}>{heading}</th><td {left}>{escape(text)}</td></tr>" for heading, text in rows
    )
    return f"<table><caption {left}><b>{escape(found.title)}</b></caption>{body}</table>"
