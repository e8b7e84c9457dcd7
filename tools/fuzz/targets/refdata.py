"""Daily reference files and their checksums. A file that is accepted must type, print and store."""

import gzip
import hashlib
import re
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from decimal import Decimal

import orjson

from gtpd.errors import InputError
from gtpd.refdata.catalogue import Catalogue, write_catalogue
from gtpd.refdata.reader import DailyFile, ReadOptions, read_file
from gtpd.refdata.schema import PREFIXES, columns_of, file_name, json_row, meanings
from gtpd.sim.refdata import Listed, write_day
from tools.fuzz.inputs import MARK, as_file, check_sentence, join, scratch, split

DAY = date(2021, 10, 5)
NAMES = (*(file_name(kind, DAY) for kind in PREFIXES), "copy.csv")
OPTIONS = (
    *[ReadOptions()] * 3,
    ReadOptions(decimal_mark="comma", date_order="dmy"),
    ReadOptions(decimal_mark="point", date_order="mdy"),
    ReadOptions(encoding="cp850"),
)
WORDS = (
    *(MARK, b"\xef\xbb\xbf", b"\r\n", b'="', b'""', b"1.234", b"1,234", b"1.234,5", b"1E+12", b"05/10/2021"),
    *(b"2021-10-05", b"5 ott 2021", b"Oct 5, 2021", b" 00:00:00", "\u2212".encode(), "\xb2".encode(), b"\xc2\xa0"),
    *sorted({column.name.encode() for kind in PREFIXES for column in columns_of(kind)}),
)


def seeds() -> Iterator[bytes]:
    listed = [
        Listed(f"{n + 1}", f"IT000000000{n}", "Società", "H", segment, "USD", "TS_A", Decimal(1), Decimal("1.5"), "EUR")
        for n, segment in enumerate(("EEQ", "DGS", "DCE"))
    ]
    for number, (kind, path) in enumerate(zip(PREFIXES, write_day(scratch() / "day", listed, DAY), strict=True)):
        data = path.read_bytes()
        header = ";".join(column.name for column in columns_of(kind)) + "\n"
        text = header + data.decode("iso8859-15")
        quoted = "".join('"' + line.replace(";", '","') + '"\r\n' for line in text.splitlines())
        italian = re.sub(r"(?<=[0-9])\.(?=[0-9])", ",", text).replace("20211005", "05/10/2021")
        for form in (data, gzip.compress(data, mtime=0), text.encode("utf-16"), quoted.encode(), italian.encode()):
            yield join([(number, form)])
        yield join([(number, data), (0, hashlib.md5(data).hexdigest().encode() + b"  name\n")])
    yield join([(0, b"InstrumentId;isinCode;tradingDate;minimumLot;settlementSystem\n1;IT0000000001;20211005;1.5;6\n")])


def run(data: bytes) -> int:
    (choice, content), *checksum = split(data)
    path = as_file(NAMES[choice % len(NAMES)], content)
    path.with_suffix(".csv.md5").unlink(missing_ok=True)
    if checksum:
        as_file(f"{path.name}.md5", checksum[0][1])
    try:
        file = read_file(path, OPTIONS[choice // len(NAMES) % len(OPTIONS)])
    except InputError as error:
        check_sentence(error)
        return 0
    _use(file)
    return len(file)


def _use(file: DailyFile) -> None:
    for warning in file.warnings:
        assert warning.isprintable(), warning
    rows = list(file)
    printed = list(file.json_rows())
    assert printed == list(map(json_row, rows)), "the quick way to JSON differs from the plain one"
    orjson.dumps([printed, list(map(meanings, rows))])
    write_catalogue(scratch() / "instruments.db", DAY, [file])
    with closing(Catalogue(scratch() / "instruments.db")) as catalogue:
        for entry in catalogue:
            assert catalogue.row(entry) in rows
