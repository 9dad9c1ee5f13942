"""One module per family of formats, and the functions that choose between them."""

from . import (
    carmenes,
    crires,
    eprv,
    eso,
    expres,
    iraf,
    maroonx,
    plain_fits,
    plain_numpy,
    pypeit,
    pyreduce,
    spirou,
    tables,
    three_fibres,
)
from .files import read_frame
from .options import Options
from .registry import frame_formats, register_format, unregister_format
from .spectra import frame_from_spectra

__all__ = [
    "Options",
    "frame_formats",
    "frame_from_spectra",
    "read_frame",
    "register_format",
    "unregister_format",
]

register_format("fits", lambda source: source.kind == "fits", plain_fits.read, generic=True)
register_format("numpy", lambda source: source.kind in ("npy", "npz"), plain_numpy.read, generic=True)
register_format("text", lambda source: source.kind == "text", tables.read, generic=True)
register_format("iraf", iraf.identify, iraf.read, also_plain=True)
register_format("pypeit", pypeit.identify, pypeit.read)
register_format("pypeit-wavecalib", pypeit.is_wavecalib, pypeit.read_wavecalib)
register_format("pypeit-arc", pypeit.is_arc, pypeit.read_arc, also_plain=True)
register_format("pyreduce", pyreduce.identify, pyreduce.read, also_plain=True)
register_format("spirou", spirou.identify, spirou.read, also_plain=True)
register_format("carmenes", carmenes.identify, carmenes.read, also_plain=True)
register_format("crires", crires.identify, crires.read, also_plain=True)
# Looking inside an HDF5 file needs an optional package.
register_format("maroon-x", lambda source: source.kind == "hdf5", maroonx.read)
register_format("harps-e2ds", eso.is_e2ds, eso.read_e2ds)
register_format("s2d", eso.is_s2d, eso.read_s2d)
register_format("hpf", three_fibres.is_hpf, three_fibres.read_hpf)
register_format("neid", lambda source: source.has("SCIFLUX", "SCIVAR", "SCIWAVE"), three_fibres.read_neid)
register_format("kpf", three_fibres.is_kpf, three_fibres.read_kpf)
register_format("expres", expres.identify, expres.read)
register_format("eprv", lambda source: source.has("TRACE1_FLUX", "TRACE1_WAVE"), eprv.read)
