"""Loads daily files of two sizes into the instrument master, and checks every cell that comes out.

python -m tools.bench.refdata [--rows 100000]
"""

import argparse
import multiprocessing
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from gtpd.refdata.catalogue import Catalogue, write_catalogue
from gtpd.refdata.checksum import md5_of
from gtpd.refdata.reader import read_file
from gtpd.refdata.schema import Row, Value, columns_of, file_name

KIND, DAY = "CERTIFICATES_DERIVATIVES", date(2021, 10, 15)
TARGET_ROWS, TARGET_SECONDS, TARGET_MIB, MOST_GROWTH = 100_000, 5.0, 1024, 15.0


class Cost(NamedTuple):
    read_seconds: float
    load_seconds: float
    cpu_seconds: float
    peak_mib: float
    typing_seconds: float


def rows(count: int) -> Iterator[Row]:
    """The widest file, with every column filled and numbers that rarely repeat."""
    chance = random.Random(1)
    for number in range(count):
        row: Row = {}
        for name, kind, decimals in columns_of(KIND):
            if kind == "decimal":
                row[name] = Decimal(chance.getrandbits(40)).scaleb(-decimals)
            elif kind == "date":
                row[name] = DAY + timedelta(chance.getrandbits(12))
            else:
                row[name] = chance.getrandbits(10) if kind == "integer" else f"X{chance.getrandbits(8)}"
        yield row | {
            "InstrumentId": str(100_000 + number),
            "isinCode": f"IT{number:010}",
            "securityDescription": f'SOCIETÀ "{number}" 2,5% €',
            "MaxOrderVal": Decimal(f"{chance.randrange(10**29, 10**30)}.0123456789"),
        }


def spelt(value: Value) -> str:
    if isinstance(value, date):
        return value.isoformat().replace("-", "")
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def write(folder: Path, count: int) -> Path:
    path = folder / file_name(KIND, DAY)
    data = b"".join(";".join(map(spelt, row.values())).encode("iso8859-15") + b"\n" for row in rows(count))
    path.write_bytes(data)
    Path(f"{path}.md5").write_text(md5_of(data))
    return path


def peak_mib() -> float:
    """`getrusage` would include the parent's peak, which survives exec."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: Path, count: int) -> Cost:
    started, cpu_started = time.perf_counter(), time.process_time()
    daily = read_file(path)
    read = time.perf_counter()
    write_catalogue(path.with_name("instruments.db"), DAY, [daily])
    loaded, cpu_seconds, peak = time.perf_counter(), time.process_time() - cpu_started, peak_mib()
    typed = sum(map(len, daily))
    typing_seconds = time.perf_counter() - loaded
    catalogue = Catalogue(path.with_name("instruments.db"))
    if not daily.verified or len(catalogue) != count or typed != count * len(columns_of(KIND)):
        raise SystemExit(f"WRONG: {len(catalogue):,} of {count:,} rows were loaded")
    for row in rows(count):
        if [catalogue.row(entry) for entry in catalogue.search(str(row["isinCode"]))] != [row]:
            raise SystemExit(f"WRONG: instrument {row['InstrumentId']} differs from what was written")
    return Cost(read - started, loaded - started, cpu_seconds, peak, typing_seconds)


def run(count: int) -> Cost:
    """In a fresh process, so that the peak is the load's own."""
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as pool:
        path = write(Path(folder), count)
        cost = pool.submit(measure, path, count).result()
        print(
            f"{count:>9,} rows, {path.stat().st_size / 2**20:.0f} MiB: read and checked in {cost.read_seconds:.2f} s, "
            f"indexed by {cost.load_seconds:.2f} s ({cost.cpu_seconds:.2f} s of CPU), peak {cost.peak_mib:.0f} MiB; "
            f"typing every row takes {cost.typing_seconds:.2f} s more; every cell is right"
        )
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description="Loads daily files into the instrument master.")
    parser.add_argument("--rows", type=int, default=TARGET_ROWS)
    count = max(parser.parse_args().rows, 10)
    small, large = run(count // 10), run(count)
    growth = large.cpu_seconds / small.cpu_seconds
    print(f"ten times the rows: {growth:.1f} times the CPU, {large.peak_mib / small.peak_mib:.1f} times the memory")
    too_costly = count <= TARGET_ROWS and (large.load_seconds > TARGET_SECONDS or large.peak_mib > TARGET_MIB)
    if too_costly or growth > MOST_GROWTH:
        sys.exit(f"MISSED: {TARGET_ROWS:,} rows within {TARGET_SECONDS:g} s and {TARGET_MIB} MiB, in linear time")


if __name__ == "__main__":
    main()
