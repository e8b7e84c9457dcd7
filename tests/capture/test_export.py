import csv
import json
import shutil
from decimal import Decimal
from functools import partial

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

from gtpd.capture import parquet_export
from gtpd.errors import InputError
from gtpd.wire.units import pack_unit
from tests.support.captures import GTP, SAMPLES, START_NS, A, json_lines, order, orders, run, small_disk, write_capture
from tests.support.daemon import gtpd

BIG_ID = 2**64 - 2
VENUE_NS = 1_700_000_000_123_456_789
READ_ALL = partial(pl.read_csv, infer_schema_length=None)
EXTREME = order(BIG_ID, side="S", price=-(2**63 - 1), size=2**63 - 1, instrument=BIG_ID, timestamp=VENUE_NS)


@pytest.fixture
def day(tmp_path):
    """Its first 200 rows hold only small, whole numbers."""
    last = pack_unit("H", 203, [GTP.encode("system_event", event_code="C"), EXTREME])
    return write_capture(tmp_path / "day.pcap", [(A, orders(1, 200)), (A, last)])


def export(capture, out, *options):
    run("export", capture, out, *options)
    return out


def test_parquet_holds_exact_decimals_ids_and_times(day, tmp_path):
    table = pq.read_table(export(day, tmp_path / "day.parquet"))
    last = table.drop(["venue_time", "receive_time"]).to_pylist()[-1]
    assert (last["price"], last["size"]) == (Decimal("-92233720368.54775807"), Decimal("92233720368.54775807"))
    assert (last["id"], last["instrument"], last["side"], last["stale"]) == (BIG_ID, BIG_ID, "S", True)
    assert (table["venue_time"][-1].value, table["receive_time"][0].value) == (VENUE_NS, START_NS + 10_000)


def test_a_gap_is_a_row_and_a_message_without_columns_keeps_its_fields(day, tmp_path):
    gap, event = pl.read_parquet(export(day, tmp_path / "day.parquet")).to_dicts()[200:202]
    assert [gap[name] for name in ("kind", "seq", "id", "type", "price")] == ["gap", 201, 2, None, None]
    assert (event["type"], json.loads(event["fields"])["event_code"]) == ("system_event", "C")


@pytest.mark.parametrize(
    ("name", "load"),
    [("a.parquet", pd.read_parquet), ("a.parquet", pl.read_parquet), ("a.csv", pd.read_csv), ("a.csv", READ_ALL)],
)
def test_pandas_and_polars_load_even_the_largest_ids_without_loss(day, tmp_path, name, load):
    frame = load(export(day, tmp_path / name))
    assert (len(frame), int(frame["id"][202]), float(frame["price"][0])) == (203, BIG_ID, 1.0)


def test_polars_reads_csv_whose_first_rows_hold_only_whole_numbers(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(1, 200)), (A, orders(201, price=5 * 10**7))])
    assert pl.read_csv(export(capture, tmp_path / "day.csv"))["price"][-1] == 0.5


def test_csv_is_exact_too(day):
    last = list(csv.DictReader(run("export", day, "-").stdout.splitlines()))[-1]
    assert (last["price"], last["venue_time"]) == ("-92233720368.54775807", "2023-11-14T22:13:20.123456789Z")


def test_a_group_letter_is_no_formula_in_csv(tmp_path):
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(1, group="="))])
    assert next(csv.DictReader(run("export", capture, "-").stdout.splitlines()))["channel"] == "'="


@pytest.mark.parametrize("sample", ["gtp-lseg.l2i", "gtp-milan.mbo", "mitch.l2i", "gtp-milan.every-message"])
def test_with_all_fields_an_export_holds_all_that_decode_prints(tmp_path, sample):
    capture, dialect = SAMPLES / f"{sample}.pcap", ["--dialect", sample.partition(".")[0]]
    rows = pl.read_parquet(export(capture, tmp_path / "all.parquet", "--all-fields", *dialect)).filter(
        ~pl.col("derived")
    )
    exported = [{"seq": row["seq"], "group": row["channel"], **json.loads(row["fields"])} for row in rows.to_dicts()]
    assert exported == json_lines(run("decode", capture, *dialect).stdout)


def test_a_long_capture_is_written_a_row_group_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_export, "ROW_GROUP_ROWS", 4000)
    capture = write_capture(tmp_path / "day.pcap", [(A, orders(first, 20)) for first in range(1, 20_001, 20)])
    written = pq.ParquetFile(export(capture, tmp_path / "day.parquet"))
    assert written.num_row_groups > 1
    assert written.read()["seq"].to_pylist() == list(range(1, 20_001))


def test_an_export_of_version_1_has_the_columns_of_todays():
    stored = pq.read_table(SAMPLES.parent / "formats/export-v1.parquet")
    assert stored.schema.equals(parquet_export.SCHEMA)
    assert (stored.schema.metadata[b"gtpd_export_version"], stored["type"][0].as_py()) == (b"1", "time")


def test_csv_is_still_written_as_in_version_1(tmp_path):
    run("export", SAMPLES.parent / "formats/recording-v1.pcapng", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == (SAMPLES.parent / "formats/export-v1.csv").read_text()


def test_a_failed_export_leaves_the_earlier_file_alone(tmp_path):
    out = tmp_path / "day.parquet"
    out.write_text("earlier")
    with pytest.raises(InputError, match="is MITCH"):
        export(SAMPLES / "mitch.l2i.pcap", out)
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "earlier")


@pytest.mark.parametrize("name", ["day.csv", "day.parquet"])
def test_a_disk_that_takes_no_more_is_one_sentence_and_no_file(tmp_path, name):
    result = gtpd("export", SAMPLES / "gtp-lseg.l2i.pcap", tmp_path / name, **small_disk(4096))
    assert (result.returncode, result.stderr) == (1, f"gtpd: cannot write {tmp_path / name}: File too large\n")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("out", "options", "error"),
    [
        ("day.xlsx", [], r"end it in \.parquet or \.csv"),
        ("absent/day.csv", [], "No such file"),
        ("capture.csv", [], "is the capture itself"),
        ("day.csv", ["--timezone", "Rome"], "is not the name of a time zone"),
    ],
)
def test_an_export_that_cannot_be_made_is_refused(day, tmp_path, out, options, error):
    with pytest.raises(InputError, match=error):
        export(shutil.copy(day, tmp_path / "capture.csv"), tmp_path / out, *options)
