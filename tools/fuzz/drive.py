"""Runs one target under atheris: `python -m tools.fuzz.drive TARGET SECONDS FOLDER`.

Time is CPU time, so a busy host changes neither how much is tried nor what counts as a hang. An exception does not
end the run: the shortest input of each distinct one is kept. A sanitizer's report, a signal or a hang does end it.
"""

import ctypes
import importlib
import json
import logging
import os
import shutil
import signal
import sys
import time
import traceback
from pathlib import Path
from types import ModuleType

import atheris

HANG_SECONDS = 20
MAX_INPUT_BYTES = 16384
UNCOVERED = {
    "datagrams": ("gtpd.wire", "gtpd.client", "gtpd.text", "gtpd.engine.plans", "gtpd.shm.segment"),
    "layouts": ("gtpd.wire.codec",),
}
"""Python that a target runs much of, and that another target covers. Tracing it would take most of the time."""


class Run:
    def __init__(self, target: ModuleType, seconds: float, folder: Path) -> None:
        self._target = target
        self._folder = folder
        self._began = time.process_time()
        self._seconds = seconds
        self._executions = 0
        self._findings: dict[str, int] = {}

    def one(self, data: bytes) -> None:
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            self._target.run(data)
        except Exception as error:
            self._keep(error, data)
        self._executions += 1
        if (spent := time.process_time() - self._began) >= self._seconds:
            self._finish(spent)

    def _keep(self, error: Exception, data: bytes) -> None:
        places = traceback.extract_tb(error.__traceback__)[-2:]
        name = "-".join([type(error).__name__, *(f"{Path(place.filename).stem}{place.lineno}" for place in places)])
        if len(data) < self._findings.get(name, sys.maxsize):
            self._findings[name] = len(data)
            (self._folder / "findings" / name).write_bytes(data)
            (self._folder / "findings" / f"{name}.txt").write_text(traceback.format_exc(), errors="backslashreplace")

    def _finish(self, spent: float) -> None:
        """libFuzzer has no way to stop on request, and `os._exit` skips the handlers that would tidy up."""
        from tools.fuzz.inputs import scratch

        (self._folder / "result.json").write_text(json.dumps({"seconds": spent, "executions": self._executions}))
        shutil.rmtree(scratch())
        os._exit(0)


def prepare(target: ModuleType, folder: Path) -> None:
    shutil.rmtree(folder / "findings", ignore_errors=True)
    (folder / "result.json").unlink(missing_ok=True)
    for part in ("corpus", "findings"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    words = ("".join(f"\\x{byte:02x}" for byte in word) for word in (b"\xff" * 8, *getattr(target, "WORDS", ())))
    (folder / "words").write_text("".join(f'"{word}"\n' for word in words))


def main(name: str, seconds: float, folder: Path) -> None:
    logging.disable()
    uncovered = ["gtpd.sim", *UNCOVERED.get(name, ())]
    with atheris.instrument_imports(include=["gtpd"], exclude=uncovered, enable_loader_override=False):
        target = importlib.import_module(f"tools.fuzz.targets.{name}")
        prepare(target, folder)
    # A Python handler would never run while compiled code loops. libFuzzer saves the input on SIGABRT.
    libc = ctypes.CDLL(None)
    libc.signal(signal.SIGPROF, libc.abort)
    options = {
        "artifact_prefix": f"{folder}/findings/",
        "dict": folder / "words",
        "max_len": MAX_INPUT_BYTES,
        "len_control": 10,
        "timeout": 10**6,
        "report_slow_units": 10**6,
    }
    arguments = [name, *(f"-{key}={value}" for key, value in options.items()), str(folder / "corpus")]
    atheris.Setup(arguments, Run(target, seconds, folder).one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), Path(sys.argv[3]))
