"""An emission-line lamp."""

from typing import ClassVar

__all__ = ["Lamp"]


class Lamp:
    """Emission lines."""

    kind: ClassVar[str] = "lamp"
