from dataclasses import replace

import netCDF4

from ffsar_service.output import spool
from ffsar_service.output.destination import Destination
from ffsar_service.output.reader import read_records
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.columns import Records
from tests.support import ROOT
from tests.support.commands import assert_same_variables


def written(path, blocks):
    with RecordWriter(Destination(path, is_folder=False)) as writer:
        for block in blocks:
            writer.add(block)
        writer.finish()
    return path


def test_neither_the_order_of_records_nor_the_chunks_change_the_file(tmp_path, monkeypatch):
    sample = ROOT / "tests/samples/format-1/records.methods.nc"
    with netCDF4.Dataset(sample) as dataset:
        one = [output for output in read_records(dataset, sample) if isinstance(output, Records)]
    other = [replace(cell, origin=cell.origin._replace(pass_id="other")) for cell in one]
    expected = written(tmp_path / "whole.nc", one + other)

    stored, store = [], spool.Spool.store
    monkeypatch.setattr(spool.Spool, "store", lambda *given: (stored.append(given), store(*given)))
    monkeypatch.setattr(spool, "_MOST_PENDING_BYTES", 20_000)
    in_turns = [cell for pair in zip(one, reversed(other), strict=True) for cell in pair]
    assert_same_variables(written(tmp_path / "chunks.nc", in_turns), expected)
    assert len(stored) > 4
