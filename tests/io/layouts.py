"""Small files in the published layouts of the pipelines, from an echelle whose truth is known."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

PIXELS = 24


def echelle(orders, constant=612200.0, n_pixels=PIXELS):
    """Return the wavelengths, in Å, of an ideal grating."""
    pixel = np.arange(n_pixels) - n_pixels / 2
    return constant / np.asarray(orders, float)[:, None] * (1 + 2.7e-6 * pixel - 1e-10 * pixel**2)


def counts(n_rows, seed=0):
    """Return whole numbers, which every data type holds exactly."""
    return np.random.default_rng(seed).integers(100, 30000, (n_rows, PIXELS)).astype(float)


def write_fits(path, cards=None, extensions=None, primary=None):
    """Write header cards, and extensions that are arrays or HDUs, keeping the names' letter case."""
    hdus = fits.HDUList([fits.PrimaryHDU(primary)])
    for key, value in (cards or {}).items():
        hdus[0].header[f"HIERARCH {key}" if " " in key else key] = value
    for name, data in (extensions or {}).items():
        hdus.append(data if isinstance(data, fits.BinTableHDU | fits.ImageHDU) else fits.ImageHDU(data))
        hdus[-1].header["EXTNAME"] = name
    hdus.writeto(path)
    return path


def table(**columns):
    """Return a table extension."""
    return fits.table_to_hdu(Table(columns))


def write_e2ds(path, orders, site="ESO", **cards):
    """Write an e2ds file, and return its wavelengths."""
    wavelength = echelle(orders)
    header = {"DRS CAL TH DEG LL": 2, "DRS CAL TH ORDER START": orders[0], "DRS CCD SIGDET": 5.0}
    for row, values in enumerate(wavelength):
        for power, value in reversed(list(enumerate(np.polyfit(np.arange(PIXELS), values, 2)[::-1]))):
            header[f"DRS CAL TH COEFF LL{3 * row + power}"] = value
    header |= {key.replace("_", " "): value for key, value in cards.items()}
    write_fits(path, {f"{site} {key}": value for key, value in header.items()}, primary=counts(len(orders)))
    return wavelength


def write_hpf(path, cal="LFC", change_case=str):
    """Write an HPF file, and return its fluxes by fibre."""
    flux = {fibre: counts(3, seed) for seed, fibre in enumerate(("Sci", "Sky", "Cal"))}
    images = {}
    for fibre, values in flux.items():
        images |= {
            f"{fibre} Flux": values,
            f"{fibre} Variance": 4 * values,
            f"{fibre} Wavl": echelle([75, 74, 73]),
        }
    write_fits(path, {"CAL-OBJ": cal}, {change_case(name): image for name, image in images.items()})
    return flux
