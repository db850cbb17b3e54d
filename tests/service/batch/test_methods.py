"""Further methods ride in the same records, through messages and files, with the values of a run of their own."""

import shutil

import netCDF4
import numpy as np
import pytest

from ffsar_kernels.options import RETRACKERS
from ffsar_service.batch.retrack import retrack_file
from ffsar_service.config import Settings, StoredSettings, hash_settings
from ffsar_service.errors import UserError
from ffsar_service.output.destination import Destination
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.messages import from_messages
from tests.qualification import checks
from tests.service.stream.test_engine import process
from tests.support.commands import assert_same_variables, ffsar, read_variables
from tests.support.focusing import read_bursts
from tests.support.messages import to_messages

BOTH = "delay-doppler,plrm"


@pytest.fixture(scope="module")
def sea(simulated):
    return simulated("ocean", seconds=2.8)


@pytest.fixture(scope="module")
def together(sea, tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    checks.process(sea, folder, extra_methods=BOTH)
    return folder / "records.nc"


@pytest.mark.parametrize(("method", "suffix"), [("fast", ""), ("delay-doppler", "_delay_doppler"), ("plrm", "_plrm")])
def test_each_method_has_the_values_of_its_own_run(sea, together, tmp_path, method, suffix):
    alone, beside = checks.process(sea, tmp_path, method=method), read_variables(together)
    assert np.isfinite(alone["height"]).mean() > 0.9
    for name in ("waveform", "looks", "height", "swh", "sigma0", "flags", "retracker", "range_uncertainty"):
        np.testing.assert_array_equal(beside[name + suffix], alone[name], err_msg=name)


def test_looks_count_bursts_and_pulses(together):
    records = read_variables(together)
    whole = records["aperture_fraction"] == 1
    assert set(records["looks_delay_doppler"][whole]) <= {180, 181}
    assert set(records["looks_plrm"][whole]) <= {192, 256}


def test_retracking_stored_methods_gives_the_same_values(together, tmp_path):
    retrack_file(together, Destination(tmp_path / "again.nc", False), Settings())
    assert_same_variables(tmp_path / "again.nc", together)


def test_messages_carry_every_method_and_a_file_may_mix_them(sea, tmp_path):
    bursts = read_bursts(sea)[:60]
    plain, further = (
        process(bursts, posting_rate_hz=40)[:3],
        process(bursts, posting_rate_hz=40, extra_methods=BOTH)[3:],
    )
    sent = [pair for block in plain + further for pair in to_messages(block)]
    assert sent[-1][0].methods.keys() == sent[-1][1].methods.keys() == set(BOTH.split(","))
    for name, blocks in (("direct.nc", plain + further), ("sent.nc", [from_messages(*pair) for pair in sent])):
        with RecordWriter(Destination(tmp_path / name, False)) as writer:
            for block in blocks:
                writer.add(block)
            writer.finish()
    assert_same_variables(tmp_path / "sent.nc", tmp_path / "direct.nc")
    records = read_variables(tmp_path / "sent.nc")
    assert np.isnan(records["waveform_plrm"][:6]).all()
    assert records["flags_plrm"][:6].all()
    assert np.isfinite(records["waveform_plrm"][6:]).all()


def test_a_file_without_stack_statistics_still_opens(together, tmp_path):
    with netCDF4.Dataset(shutil.copy(together, tmp_path / "old.nc"), "a") as dataset:
        for name in ("stack_deviation", "coherence", "second_range"):
            dataset.renameVariable(name, f"unknown_{name}")
    retrack_file(tmp_path / "old.nc", Destination(tmp_path / "new.nc", False), Settings())
    again = read_variables(tmp_path / "new.nc")
    assert np.isnan(again["stack_deviation"]).all()
    np.testing.assert_array_equal(again["height"], read_variables(together)["height"])


def test_every_spelling_of_the_methods_has_one_hash():
    spellings = (BOTH, "plrm, delay-doppler", ["plrm", "delay-doppler", "plrm"])
    assert len({hash_settings(Settings(extra_methods=spelling).values()) for spelling in spellings}) == 1
    assert Settings(method="plrm", extra_methods=BOTH).methods == ("plrm", "delay-doppler")
    with pytest.raises(ValueError, match="must be none, delay-doppler, plrm"):
        Settings(extra_methods="lrm")


@pytest.mark.parametrize(("retracker", "method"), [("brown", "fast"), ("samosa", "plrm")])
def test_a_model_that_describes_no_method_is_refused(sea, tmp_path, retracker, method):
    with pytest.raises(ValueError, match=f"the retracker {retracker} describes"):
        Settings(method=method, retracker=retracker)
    checks.process(sea, tmp_path, method=method, retracker="threshold")
    again, settings = Destination(tmp_path / "again.nc", False), StoredSettings(retracker=retracker)
    with pytest.raises(UserError, match=f"was made by {method}, and the retracker {retracker} describes"):
        retrack_file(tmp_path / "records.nc", again, settings)


def test_a_method_that_the_model_does_not_describe_gets_the_numerical_one(sea, tmp_path):
    records = checks.process(sea, tmp_path, extra_methods=BOTH, retracker="brown")
    used = [{RETRACKERS[code] for code in records[f"retracker{end}"]} for end in ("", "_delay_doppler", "_plrm")]
    assert used == [{"ocean"}, {"ocean"}, {"brown"}]


def test_the_command_retracks_plrm_with_brown_and_keeps_what_was_said_of_the_sea(sea, tmp_path):
    checks.process(sea, tmp_path, method="plrm", retracker="brown", roll_offset_deg=0.1, tagged_pulse=31.5)
    ffsar("retrack", tmp_path / "records.nc", "-o", tmp_path / "again.nc", "--retracker", "brown")
    assert_same_variables(tmp_path / "again.nc", tmp_path / "records.nc")
    with netCDF4.Dataset(tmp_path / "again.nc") as dataset:
        assert '"tagged_pulse": 31.5' in dataset.input_settings


def test_only_an_ocean_model_gives_a_wind(sea, tmp_path):
    records = checks.process(sea, tmp_path, retracker="tfmra")
    assert np.isfinite(records["sigma0"]).all()
    assert np.isnan(records["wind_speed"]).all()
