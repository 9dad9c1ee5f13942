"""One module per format of frame, and the functions that choose between them."""

from . import (
    carmenes,
    crires,
    eprv,
    expres,
    harps,
    hpf,
    iraf,
    kpf,
    maroonx,
    neid,
    plain_fits,
    plain_numpy,
    pypeit,
    pypeit_arc,
    pyreduce,
    s2d,
    spirou,
    tables,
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

register_format("fits", plain_fits.identify, plain_fits.read, generic=True)
register_format("numpy", plain_numpy.identify, plain_numpy.read, generic=True)
register_format("text", tables.identify, tables.read, generic=True)
register_format("iraf", iraf.identify, iraf.read, also_plain=True)
register_format("pypeit", pypeit.identify, pypeit.read)
register_format("pypeit-arc", pypeit_arc.identify, pypeit_arc.read, also_plain=True)
register_format("pyreduce", pyreduce.identify, pyreduce.read, also_plain=True)
register_format("spirou", spirou.identify, spirou.read, also_plain=True)
register_format("carmenes", carmenes.identify, carmenes.read, also_plain=True)
register_format("crires", crires.identify, crires.read, also_plain=True)
register_format("maroon-x", maroonx.identify, maroonx.read)
register_format("harps-e2ds", harps.identify, harps.read)
register_format("s2d", s2d.identify, s2d.read)
register_format("hpf", hpf.identify, hpf.read)
register_format("neid", neid.identify, neid.read)
register_format("kpf", kpf.identify, kpf.read)
register_format("expres", expres.identify, expres.read)
register_format("eprv", eprv.identify, eprv.read)
