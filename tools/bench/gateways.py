"""Reports a second from a FIX gateway, through the real daemon's journal, to a subscriber.

The gateway's frames are made beforehand and then sent as fast as the daemon takes them. The clock runs from the
first byte sent until the subscriber has the last report. Every report is checked, as received and in the journal.
"""

import argparse
import gc
import sys
import tempfile
import time
from pathlib import Path

import psutil

from gtpd.gateways import ReportSubscriber, places
from gtpd.gateways.store import Journal
from gtpd.sim.gateways import FixExchange
from tests.support.daemon import Daemon
from tests.support.gateways import execution_of, gateway_table
from tests.support.waiting import wait_for

TARGET_PER_SECOND = 10_000


def check_journal(path: Path, frames: list[bytes]) -> None:
    with Journal(path) as journal:
        if [entry.data for entry in journal.read(0, len(frames) + 1)] != frames:
            sys.exit("the journal differs from what the gateway sent")


def measure(folder: Path, count: int) -> tuple[float, float, float]:
    """Reports a second, the actor's CPU seconds for each, and their mean size in bytes."""
    with FixExchange() as exchange:
        table = gateway_table(exchange, folder, heartbeat_seconds=3600, attempt_seconds=3)
        with Daemon(folder, {"gateway": [table]}) as daemon, ReportSubscriber("copies", daemon.run_dir) as subscriber:
            wait_for(lambda: daemon.status()["gateways"][0]["state"] == "live", "the logon")
            frames = exchange.prepare(count)
            stream = b"".join(frames)
            gc.freeze()  # The simulator's frames share this process with the subscriber.
            actor = psutil.Process(daemon.pid_of("copies"))
            cpu_before = sum(actor.cpu_times()[:2])
            started = time.perf_counter()
            exchange.inject(stream)
            for number in range(1, count + 1):
                report = subscriber.receive(30)
                if not report or (report["n"], execution_of(report), report["repeat"]) != (number, f"E{number}", False):
                    sys.exit(f"report {number} is wrong or missing: {report}")
            seconds = time.perf_counter() - started
            cpu = sum(actor.cpu_times()[:2]) - cpu_before
    check_journal(places.store_path(daemon.state_dir, "copies"), frames)
    return count / seconds, cpu / count, len(stream) / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reports", type=int, default=200_000)
    parser.add_argument("--folder", default="/var/tmp", help="where the journal goes; it should be on a real disk")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        rate, cpu, size = measure(Path(folder), options.reports)
    print(
        f"gateways: {rate:,.0f} reports/s journalled, synced and received by a subscriber, "
        f"{cpu * 1e6:.0f} us of CPU each ({options.reports:,} reports of {size:.0f} bytes, all checked; "
        f"target {TARGET_PER_SECOND:,})"
    )


if __name__ == "__main__":
    main()
