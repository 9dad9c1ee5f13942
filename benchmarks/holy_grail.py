"""Time PypeIt's general matcher on pickled arcs, and print the seconds of each as JSON.

It imports nothing of this package, so that another Python can run it.
"""

import json
import pickle
import sys
import time
from pathlib import Path


def forbid_network(event, _):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("The benchmark uses only the line lists that are installed with PypeIt.")


def main():
    sys.addaudithook(forbid_network)
    import numpy as np
    from pypeit import __version__
    from pypeit.core.wavecal.autoid import HolyGrail

    seconds = []
    for flux, names, fwhm in pickle.loads(Path(sys.argv[1]).read_bytes()):
        start = time.perf_counter()
        HolyGrail(np.array(flux)[:, None], names, measured_fwhms=np.array([fwhm]), nonlinear_counts=1e10)
        seconds.append(time.perf_counter() - start)
    print(json.dumps([__version__, seconds]))


if __name__ == "__main__":
    main()
