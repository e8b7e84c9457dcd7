"""Runs the tests of the compiled modules under gcc's AddressSanitizer and UBSan. Arguments replace the tests' paths."""

import subprocess
import sys
from pathlib import Path

from tools.fuzz.instrumented import ROOT, build, environment_for, toolchain

TREE = ROOT / "build" / "sanitize"
TOOLS = toolchain("gcc", "-O0")
TESTS = (
    "tests/engine",
    "tests/shm",
    "--ignore=tests/shm/test_torn_reads.py",  # It needs a writer at full speed.
    "tests/capture/test_reader.py",
    "tests/capture/test_playback.py",
    "tests/channel/test_healer.py",
    "tests/recovery/test_session.py",
    "tests/tools/test_fuzz.py",
)


def main(tests: list[str]) -> int:
    runtime = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True).stdout.strip()
    if not Path(runtime).is_absolute():
        sys.exit("gcc has no sanitizer libraries here. On RHEL or Fedora: dnf install libasan libubsan.")
    build(TREE, TOOLS)
    # A sanitizer's report ends the process, and would go down with the file in which pytest captures it.
    command = [sys.executable, "-m", "pytest", "-q", "--capture=sys", "--timeout=600", *(tests or TESTS)]
    return int(subprocess.run(command, cwd=TREE, env=environment_for(TREE, TOOLS, runtime)).returncode != 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
