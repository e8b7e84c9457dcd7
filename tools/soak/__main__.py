"""Runs the real daemon and its readers under random faults. The exit status is 0 only if the promise was kept."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from tools.soak.report import report
from tools.soak.run import Soak
from tools.soak.site import CHANNELS, Site


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m tools.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200, help="how long the faults go on (%(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="chooses the markets and the faults (%(default)s)")
    parser.add_argument("--rate", type=float, default=55_000, help="messages a second in all (%(default)s)")
    counts = range(1, len(CHANNELS) + 1)
    parser.add_argument("--channels", type=int, choices=counts, default=counts[-1], help="how many (%(default)s)")
    options = parser.parse_args()
    if not (options.seconds > 0 and options.rate > 0 and options.seed >= 0):
        parser.error("--seconds and --rate must be above 0, and --seed must not be negative")
    return options


def main() -> int:
    options = parse()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="gtpd-soak-"))
    print(f"Seed {options.seed}, {options.seconds:g} s. The faults and the daemon's log are in {folder}.", flush=True)
    site = Site(folder, options.seed, options.rate, options.seconds, options.channels)
    with site, (folder / "faults.log").open("w") as story, (folder / "resources.csv").open("w") as samples:
        soak = Soak(site, options.seed, options.seconds, story, samples)
        soak.run()
    print(*report(site, soak), sep="\n")
    if soak.problems:
        print(f"\nFAILED with {len(soak.problems)} problems; {folder} is kept.")
        return 1
    shutil.rmtree(folder)
    print("\nPASSED")
    return 0


if __name__ == "__main__":
    sys.exit(main())
