import gzip
import io
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from layouts import counts, write_e2ds, write_fits, write_hpf

from specutils_ip import Frame, InputError
from specutils_ip.io import limits, read_profile


@pytest.mark.parametrize("kept", [100, 2880 + 4, 2880 + 900, 2 * 2880 + 100, -2880 + 100, -2880 - 100])
def test_truncated_fits_is_refused(tmp_path, kept):
    write_hpf(path := tmp_path / "a.fits")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"a\.fits is.* truncated"):
        Frame.read(path)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize("kept", [30, -12])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncated_numpy_and_gzip_files_are_refused(tmp_path, save, kept, pack):
    save(buffer := io.BytesIO(), counts(3))
    (path := tmp_path / "a").write_bytes(pack(buffer.getvalue())[:kept])
    with pytest.raises(InputError, match="truncated"):
        Frame.read(path)


class Touch:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("save", [np.save, np.savez, lambda stream, array: pickle.dump(array, stream)])
def test_nothing_is_unpickled(tmp_path, save):
    with (tmp_path / "a.npy").open("wb") as stream:
        save(stream, np.array([Touch(tmp_path / "witness")]))
    with pytest.raises(InputError, match=r"pickled|not a FITS, npy"):
        Frame.read(tmp_path / "a.npy")
    assert not (tmp_path / "witness").exists()


@pytest.mark.parametrize("name", ["../b.fits", "absolute", "file-url", "link.fits", "inner/b.fits", ".."])
def test_header_cannot_lead_out_of_the_folder(tmp_path, name):
    (tmp_path / "night/inner").mkdir(parents=True)
    outside = write_fits(tmp_path / "b.fits", primary=counts(1))
    write_fits(tmp_path / "night/inner/b.fits", primary=counts(1))
    (tmp_path / "night/link.fits").symlink_to(outside)
    name = {"absolute": str(outside), "file-url": outside.as_uri()}.get(name, name)
    write_e2ds(tmp_path / "night/e2ds_A.fits", [110], DRS_BLAZE_FILE=name)
    frame = Frame.read(tmp_path / "night/e2ds_A.fits")
    assert (frame.blaze, frame.meta["blaze_file"], len(frame.meta["inputs"])) == (None, name, 1)


def test_what_is_not_a_local_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="URL"):
        Frame.read(write_fits(tmp_path / "a.fits", primary=counts(1)).as_uri())
    with pytest.raises(InputError, match="folder"):
        Frame.read(tmp_path)
    with pytest.raises(FileNotFoundError):
        Frame.read(tmp_path / "absent*.fits")
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match="empty"):
        Frame.read(tmp_path / "empty")


def oversized(kind):
    """Return a header that declares 10,000 x 10,000 values."""
    if kind == "fits":
        header = fits.PrimaryHDU(counts(2)).header
        header["NAXIS1"] = header["NAXIS2"] = 10_000
        return header.tostring().encode()
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": (10_000,) * 2}
    )
    if kind == "npz":
        member, stream = stream.getvalue(), io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("flux.npy", member)
    return stream.getvalue()


@pytest.mark.parametrize("kind", ["fits", "npy", "npz"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_is_checked_before_allocating(tmp_path, kind, pack):
    (tmp_path / "a").write_bytes(pack(oversized(kind)))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="10000 x 10000 values, above the size limit"):
            Frame.read(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_TEXT_BYTES"])
@pytest.mark.parametrize("read", [Frame.read, read_profile])
def test_size_limit_counts_decompressed_bytes(tmp_path, monkeypatch, limit, read):
    monkeypatch.setattr(limits, limit, 5000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1.5 2.5\n" * 1000))
    with pytest.raises(InputError, match="size limit of 5,000 bytes"):
        read(tmp_path / "a.gz")


def test_a_small_table_cannot_ask_for_a_huge_frame(tmp_path):
    (tmp_path / "a.csv").write_text("pixel,flux\n0,1\n2000000000,1\n")
    with pytest.raises(InputError, match="size limit"):
        Frame.read(tmp_path / "a.csv")
