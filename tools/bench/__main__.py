"""Runs every benchmark, each in a process of its own. Any wrong result makes the whole fail."""

import subprocess
import sys

BENCHMARKS = ("books", "live", "reader", "publisher", "recovery", "refdata", "gateways")

failed = []
for name in BENCHMARKS:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"tools.bench.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
