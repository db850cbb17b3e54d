"""Compressed files in any chunks give their values, with each chunk inflated once and no large row in memory."""

import errno
import os
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from ffsar_service.errors import UserError
from ffsar_service.formats import chunk_rows
from ffsar_service.formats.chunk_rows import BurstVariable
from ffsar_service.formats.netcdf import open_netcdf, read, read_floats
from tests.support import ROOT
from tests.support.l1a import run

COUNTS = np.random.default_rng(0).integers(-120, 120, (1000, 64, 128), np.int8)
IO_COUNTERS = Path("/proc/self/io")
needs_io_counters = pytest.mark.skipif(not IO_COUNTERS.exists(), reason="only Linux counts the bytes that are read")


@pytest.fixture
def all_rows_are_large(monkeypatch):
    monkeypatch.setattr(chunk_rows, "_LARGEST_ROW_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(chunk_rows, "_VALUES_PER_READ", 30_000)


@pytest.fixture
def temporary_files(monkeypatch):
    made, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: made.append(make(**options)) or made[-1])
    return made


def write(folder, values, chunk, **attributes):
    with netCDF4.Dataset(path := folder / "packed.nc", "w") as dataset:
        names = [dataset.createDimension(f"axis_{axis}", size).name for axis, size in enumerate(values.shape)]
        fill = attributes.pop("_FillValue", None)
        packing = {"complevel": 1, "chunksizes": chunk, "fill_value": fill}
        variable = dataset.createVariable("values", values.dtype, names, "zlib", **packing)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = values
    return path


def counts_of(dataset, **options):
    dataset.set_auto_maskandscale(False)
    return BurstVariable(dataset["values"], read, **options)


def bytes_read():
    return int(IO_COUNTERS.read_text().split()[1])


@needs_io_counters
@pytest.mark.parametrize("is_last", [False, True])
@pytest.mark.parametrize(
    ("chunk", "is_large"), [((400, 11, 22), False), ((400, 11, 22), True), ((333, 64, 128), True), ((400, 3, 2), False)]
)
def test_each_chunk_is_inflated_once(tmp_path, request, chunk, is_last, is_large):
    if is_large:
        request.getfixturevalue("all_rows_are_large")
    path = write(tmp_path, *((np.moveaxis(COUNTS, 0, -1), np.roll(chunk, -1)) if is_last else (COUNTS, chunk)))
    with open_netcdf(path) as dataset:
        counts, before = counts_of(dataset, is_last=is_last), bytes_read()
        values = [counts.read(slice(first, first + 256)) for first in range(0, len(COUNTS), 256)]
        times_read = (bytes_read() - before) / COUNTS.nbytes
        assert dataset["values"].get_var_chunk_cache()[0] <= (0 if is_large else 400 * 66 * 132)
    assert np.array_equal(np.concatenate(values), COUNTS)
    # Noise does not shrink. A large row is read again from its temporary file.
    assert times_read == pytest.approx(2 if is_large else 1, abs=0.2)


def test_a_large_row_stays_out_of_memory_and_its_file_goes_with_the_next(tmp_path, temporary_files):
    row = np.zeros((2100, 64, 128), np.int8)
    with open_netcdf(write(tmp_path, np.concatenate([row, row[:50] + 1]), (2100, 22, 43))) as dataset:
        counts = counts_of(dataset)
        tracemalloc.start()
        sums = [counts.read(slice(first, first + 50)).sum() for first in (0, 2050, 2100)]
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sums == [0, 0, 50 * 64 * 128]
        assert peak_bytes < row.nbytes / 10
        assert [file.closed for file in temporary_files] == [True, False]
    assert temporary_files[-1].closed


@pytest.mark.usefixtures("all_rows_are_large")
def test_going_to_and_fro_between_two_rows_does_not_unpack_them_again_and_again(tmp_path, temporary_files):
    with open_netcdf(write(tmp_path, COUNTS, (250, 32, 64))) as dataset:
        counts = counts_of(dataset)
        for first in np.add.outer(range(0, 500, 50), [0, 500]).ravel().tolist():
            assert np.array_equal(counts.read(slice(first, first + 50)), COUNTS[first : first + 50])
    assert len(temporary_files) <= 4 + 2


@pytest.mark.usefixtures("all_rows_are_large")
@pytest.mark.parametrize(
    "packing",
    [
        {"scale_factor": 1e-4, "add_offset": 7e5},
        {"scale_factor": 1.0, "add_offset": 0.0, "valid_max": np.int16(100)},
        {"scale_factor": np.float32(0.1), "add_offset": np.float32(3)},
        {"scale_factor": 0.1, "add_offset": 0.0, "_Unsigned": "true"},
        {"scale_factor": 0.1},
    ],
)
def test_packed_values_are_those_of_the_library(tmp_path, packing):
    path = write(tmp_path, COUNTS[:90, :3].astype(np.int16), (40, 2, 43), _FillValue=np.int16(7), **packing)
    with open_netcdf(path) as dataset:
        table = BurstVariable(dataset["values"], read_floats).read(slice(5, 90))
        expected = dataset["values"][5:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert np.array_equal(table, expected, equal_nan=True)


@pytest.mark.usefixtures("all_rows_are_large")
def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full_disk():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", full_disk)
    with (
        pytest.raises(UserError, match=r"Cannot unpack values of .*packed\.nc into .*No space left.*TMPDIR"),
        open_netcdf(write(tmp_path, COUNTS[:9], (9, 32, 64))) as dataset,
    ):
        counts_of(dataset).read(slice(0, 1))


@pytest.mark.usefixtures("all_rows_are_large")
def test_a_damaged_row_leaves_no_file_and_the_others_are_read(tmp_path, temporary_files):
    data = bytearray((path := write(tmp_path, COUNTS[:300], (100, 32, 64))).read_bytes())
    data[len(data) // 2 + 50_000] ^= 0xFF
    path.write_bytes(data)
    with open_netcdf(path) as dataset:
        counts = counts_of(dataset)
        with pytest.raises(UserError, match="the file is damaged"):
            counts.read(slice(100, 110))
        assert temporary_files[0].closed
        assert np.array_equal(counts.read(slice(200, 210)), COUNTS[200:210])


def test_unpacked_rows_give_the_records_of_a_plain_file(tmp_path, simulated, request, temporary_files):
    def power_of(name):
        run("process", simulated("point", seconds=3.0), "-o", tmp_path / name)
        with netCDF4.Dataset(tmp_path / name) as records:
            return records["waveform"][:]

    plain, files_of_plain = power_of("plain.nc"), len(temporary_files)
    request.getfixturevalue("all_rows_are_large")
    assert np.array_equal(power_of("unpacked.nc"), plain)
    assert len(temporary_files) > 2 * files_of_plain


@pytest.mark.full
@pytest.mark.parametrize("seconds", [80, 3000])
def test_memory_grows_by_at_most_one_row_of_chunks_and_stays_under_a_gigabyte(seconds):
    benchmark = ROOT / "benchmarks" / "compressed.py"
    subprocess.run([sys.executable, benchmark, "--seconds", str(seconds), "--rounds", "1"], check=True)
