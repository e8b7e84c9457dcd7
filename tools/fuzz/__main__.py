"""Fuzzes gtpd's parsers and segment readers, and prints a table. Corpora, logs and findings are kept in build/fuzz."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.fuzz.instrumented import ROOT, build, environment_for, toolchain
from tools.fuzz.targets import COMPILED, TARGETS

WORK = ROOT / "build" / "fuzz"
TREE = WORK / "tree"
_COVERAGE = "-fsanitize=fuzzer-no-link -fsanitize-coverage-ignorelist=tools/fuzz/uncovered.txt"
TOOLS = toolchain("clang", f"-O1 {_COVERAGE} -fno-sanitize-link-runtime -w")  # atheris brings the runtime.


def build_with_coverage() -> None:
    trial = ["clang", *TOOLS["GTPD_CFLAGS"].split(), "-shared", "-xc", os.devnull, "-o", os.devnull]
    if not shutil.which("clang") or subprocess.run(trial, cwd=ROOT, capture_output=True).returncode:
        sys.exit(
            "Fuzzing needs clang 13 or later and its runtime. On Debian or Ubuntu: apt install clang libclang-rt-dev. "
            "On RHEL or Fedora: dnf install clang compiler-rt."
        )
    build(TREE, TOOLS)


def fuzz(target: str, seconds: float) -> None:
    import atheris

    folder = WORK / target
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "result.json").unlink(missing_ok=True)
    runtime = str(Path(atheris.path()) / "asan_with_fuzzer.so")
    place = {"cwd": TREE, "env": environment_for(TREE, TOOLS, runtime)} if target in COMPILED else {"cwd": ROOT}
    with open(folder / "log", "w") as log:
        command = [sys.executable, "-m", "tools.fuzz.drive", target, str(seconds), str(folder)]
        subprocess.run(command, stdout=log, stderr=log, **place)


def report(target: str) -> bool:
    """Prints a row, and says whether the target ran its time and found nothing."""
    folder = WORK / target
    findings = [path for path in sorted(folder.glob("findings/*")) if path.suffix != ".txt"]
    if ended := (folder / "result.json").exists():
        result = json.loads((folder / "result.json").read_text())
        edges = re.findall(r" cov: (\d+)", (folder / "log").read_text(errors="replace")) or ["0"]
        figures = f"{result['seconds']:6.0f} {result['executions']:11,} {int(edges[0]):9,} {int(edges[-1]):9,}"
        print(f"{target:10} {figures} {len(findings):9}")
    else:
        print(f"{target:10} stopped early; see {folder / 'log'}")
    for path in findings:
        print(f"    {path}")
    return ended and not findings


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=float, default=600, help="of CPU time for each target")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="targets at a time")
    arguments = parser.parse_args()
    targets = list(dict.fromkeys(arguments.targets or TARGETS))
    if unknown := [target for target in targets if target not in TARGETS]:
        parser.error(f"there is no target {unknown[0]}; choose from {', '.join(TARGETS)}")
    if set(targets) & set(COMPILED):
        build_with_coverage()
    print(f"Fuzzing for {arguments.seconds:g} s of CPU a target; progress is in build/fuzz/TARGET/log.", flush=True)
    with ThreadPoolExecutor(max(arguments.jobs, 1)) as pool:
        list(pool.map(lambda target: fuzz(target, arguments.seconds), targets))
    print(f"{'target':10} {'CPU s':>6} {'executions':>11} {'edges at':>9} {'edges at':>9} {'findings':>9}")
    print(f"{'':29} {'start':>9} {'end':>9}")
    clean = [report(target) for target in targets]
    return int(not all(clean))


if __name__ == "__main__":
    sys.exit(main())
