"""CryoSat-2's binary FBR. Variants are made at the byte offsets of ESA's definition."""

import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from ffsar_schemas import CORRECTION_FIELDS
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import Source
from ffsar_service.missions.cryosat2.fbr_binary import read_dbl_corrections
from ffsar_service.missions.registry import open_reader
from ffsar_service.missions.simulation import Simulation, write_simulation
from tests.support.bursts import as_messages
from tests.support.l1a import run
from tests.support.mission_files import read, write_characterisation

#: 51 bursts, so that the third record is padded.
PASS = {"scene": "ocean", "mission": "cryosat-2", "seconds": 0.6, "roll_deg": 0.1, "wave_velocity_m_s": 0.0}
HEADERS, RECORD = 2639, 331_184


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    path = tmp_path_factory.mktemp("binary") / "pass.DBL"
    write_simulation(Simulation(**PASS), path, binary=True)
    return path


@pytest.fixture
def data(binary):
    return bytearray(binary.read_bytes())


def saved(data, folder):
    (folder / "variant.DBL").write_bytes(data)
    return folder / "variant.DBL"


def orbit_at(row):
    return HEADERS + row // 20 * RECORD + row % 20 * 84


def test_both_forms_give_the_same_bursts(binary, simulated, tmp_path):
    settings = {"calibration": write_characterisation(tmp_path / "tables.nc"), "coastline": "none"}
    (bursts, report), expected = read(binary, **settings), read(simulated(**PASS), **settings)[0]
    assert not report.skipped
    assert len(bursts) == 51
    for burst, other in zip(bursts, expected, strict=True):
        assert burst.tracker_range_m == pytest.approx(other.tracker_range_m, abs=1e-8)
        assert burst.model_copy(update={"tracker_range_m": other.tracker_range_m}) == other


def test_the_first_byte_is_the_real_part_whichever_rows_are_read(binary, data):
    start = HEADERS + RECORD + 3424 + 3 * 16_388
    with open_reader(Source(binary), InputSettings()) as reader:
        whole = list(as_messages(reader.read("one")))
        assert list(as_messages(reader.read("one", range(17, 45), chunk=7))) == whole[17:45]
    assert (whole[23].i_counts, whole[23].q_counts) == tuple(data[start + k : start + 16_384 : 2] for k in (0, 1))
    assert read(binary, iq_order="qi", check_echoes=False)[0][23].i_counts == whole[23].q_counts


def test_flags_cost_their_bursts(data, tmp_path):
    for row, offset, form, value in [
        (1, 80, ">I", 1 << 31),
        (2, 80, ">I", 1 << 29),
        (3, 80, ">I", 1 << 27 | 4),
        (4, 80, ">I", 1 << 23),
        (21, 16, ">H", 2 << 10 | 0x80),
        (22, 16, ">H", 3 << 10),
        (23, 20, ">I", 1 << 30 | 2 << 26),
        (24, 20, ">I", 1 << 30 | 1 << 26 | 1 << 18),
        (25, 20, ">I", 1 << 30 | 1 << 29 | 1 << 26 | 1 << 19),
        (26, 0, ">i", 2**31 - 1),
    ]:
        struct.pack_into(form, data, orbit_at(row) + offset, value)
    struct.pack_into(">H", data, HEADERS + 2 * RECORD + 3424 + 16_384, 0)
    bursts, report = read(saved(data, tmp_path))
    causes = "the degraded flag, a time error, an echo error, the 40 MHz band, lost track, fill values, missing pulses"
    assert report.skipped == dict.fromkeys(causes.split(", "), 1) | {"no SAR mode": 2}
    assert len(bursts) == 51 - 9


def test_the_second_chain_has_its_own_gain_and_corrections(binary, data, tmp_path):
    data[17:27] = b"SIR2SAR_FR"
    for start in (orbit_at(row) + 1680 + offset for row in range(51) for offset in (32, 48, 56)):
        data[start : start + 8] = bytes(4) + data[start : start + 4]
    first, second = read(binary)[0][30], read(saved(data, tmp_path))[0][30]
    assert (second.gain_db, second.tracker_range_m) == (first.gain_db, first.tracker_range_m)


def test_corrections_come_by_our_names_without_those_that_failed(binary, data, tmp_path):
    struct.pack_into(">11i", data, HEADERS + 3360, -2300, -100, 30, 40, -50, -60, 700, -8, 9, 110, 1)
    struct.pack_into(">I", data, HEADERS + RECORD + 3416, 1 << 30 | 1 << 24)
    struct.pack_into(">i", data, HEADERS + 2 * RECORD + 3360 + 4 * 8, 32767)
    times_ns, values_m = read_dbl_corrections(saved(data, tmp_path))
    assert times_ns.tolist() == [burst.time_tai_ns for burst in read(binary)[0][::20]]
    assert values_m.keys() <= CORRECTION_FIELDS.keys()
    assert {name: round(values[0] * 1e3) for name, values in values_m.items()} == {
        "dry_troposphere": -2300,
        "wet_troposphere": -100,
        "inverse_barometer": 30,
        "dynamic_atmosphere": 40,
        "ionosphere": -50,
        "ocean_tide": 692,
        "load_tide": 9,
        "solid_earth_tide": 110,
        "pole_tide": 1,
    }
    missing = {(name, row) for name, values in values_m.items() for row in np.flatnonzero(np.isnan(values))}
    assert missing == {("wet_troposphere", 1), ("ocean_tide", 1), ("load_tide", 2)}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"SIR1SAR_FR", b"SIR_SIN_FR", "is a CryoSat-2 SARIn product"),
        (b"SIR1SAR_FR", b"SIR_LRM_1B", "is a CryoSat-2 LRM product"),
        (b"SIR1SAR_FR", b"SIR_SAR_1B", "is a CryoSat-2 L1B product"),
        (b"SIR1SAR_FR", b"SIR_SAR_2_", "of the type 'SIR_SAR_2_'"),
        (b'"CS_TEST', b'"RA2_MWS', "not of CryoSat-2"),
        (b"NUM_DSR=+0000000003", b"NUM_DSR=+2000000000", "NUM_DSR is 2,000,000,000, not 0 to 366,000"),
        (b"NUM_DSR=+0000000003", b"NUM_DSR=+0000000004", "is truncated, with 996,191 of its 1,327,375 bytes"),
        (b"NUM_DSR=+0000000003", b"NUM_DSR=+0000000002", "holds more records"),
        (b"NUM_DSR=+", b"NUM_DSR=-", "NUM_DSR is -3"),
        (b"NUM_DSR=+", b"NUM_DSR=x", "NUM_DSR is missing"),
        (b"SPH_SIZE=+0", b"SPH_SIZE=+9", "SPH_SIZE is 9,000,001,392"),
        (b"NUM_DSD=+0", b"NUM_DSD=+1", "NUM_DSD is 1,000,000,001"),
        (b"DS_OFFSET=+0", b"DS_OFFSET=+9", "DS_OFFSET is 90,"),
        (b"DSR_SIZE=+0000331184", b"DSR_SIZE=+0002624944", "DSR_SIZE is 2,624,944, not 331,184"),
    ],
)
def test_another_product_or_a_wrong_header_is_named(data, tmp_path, old, new, cause):
    with pytest.raises(UserError, match=cause):
        read(saved(data.replace(old, new, 1), tmp_path))


@pytest.mark.parametrize("size", [20, 1300, HEADERS + 100, HEADERS + 3 * RECORD - 1])
def test_a_truncated_file_is_refused(data, tmp_path, size):
    with pytest.raises(UserError, match=r"variant\.DBL: the file is truncated"):
        read(saved(data[:size], tmp_path))


def test_a_product_is_read_in_its_folder_or_its_zip(binary, data, tmp_path):
    (folder := tmp_path / "product").mkdir()
    (folder / "variant.HDR").write_text('<?xml version="1.0"?>\n<Earth_Explorer_Header/>')
    with zipfile.ZipFile(tmp_path / "product.zip", "w") as archive:
        for path in (saved(data, folder), folder / "variant.HDR"):
            archive.write(path, path.name)
    assert read(folder)[0] == read(tmp_path / "product.zip")[0] == read(binary)[0]


def test_no_burst_comes_from_a_file_that_has_changed(data, tmp_path):
    bursts, path = [], saved(data, tmp_path)

    def read_while_writing():
        with open_reader(Source(path), InputSettings()) as reader:
            for burst in as_messages(reader.read("one", chunk=10)):
                bursts.append(burst)
                saved(data + b" ", tmp_path)

    with pytest.raises(UserError, match="changed"):
        read_while_writing()
    assert len(bursts) == 10


def test_memory_does_not_grow_with_the_file(data, tmp_path):
    path = saved(data[:HEADERS].replace(b"NUM_DSR=+0000000003", b"NUM_DSR=+0000000060"), tmp_path)
    with path.open("ab") as file:
        file.writelines([data[HEADERS : HEADERS + RECORD]] * 60)
    tracemalloc.start()
    try:
        with open_reader(Source(path), InputSettings()) as reader:
            assert sum(1 for _ in as_messages(reader.read("one", chunk=40))) == 1200
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_the_suffix_of_a_simulation_is_honoured_or_refused(tmp_path):
    command = "simulate", "point", "--seconds", 0.1, "-o"
    run(*command, tmp_path / "a.dbl", "--mission", "cryosat-2")
    assert (tmp_path / "a.dbl").read_bytes().startswith(b'PRODUCT="CS_TEST_SIR1SAR_FR')
    assert "8 usable\n" in run("inspect", tmp_path / "a.dbl")
    assert "Only CryoSat-2 has a binary product" in run(*command, tmp_path / "b.DBL", status=1)
    assert "never a .csv file" in run(*command, tmp_path / "c.csv", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.dbl"]
