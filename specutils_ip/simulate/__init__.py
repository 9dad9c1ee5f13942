"""A spectrograph with known truth, and a comb, a lamp, an etalon, a gas cell and a star to shine into it.

Nothing here shares code with the models that the package fits.
"""

from .instrument import Instrument

__all__ = ["Instrument"]
