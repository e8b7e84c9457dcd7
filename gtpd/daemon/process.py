"""One run of a child program: how it is executed, and how it ended."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import msgspec

import gtpd
from gtpd.actors.lifetime import die_with_parent
from gtpd.actors.messages import Spec
from gtpd.config import Config
from gtpd.errors import GtpdError, InputError

MODULES = {
    "worker": "gtpd.channel",
    "recovery": "gtpd.recovery",
    "publisher": "gtpd.publish",
    "refdata": "gtpd.refdata",
    "gateway": "gtpd.gateways",
}
_MAX_SENTENCE_BYTES = 2000


class Process:
    def __init__(self, role: str, subject: str, identity: str, config: Config) -> None:
        self.identity = identity.encode()
        self.config = config
        self._last_words = open(os.memfd_create("last-words"), "rb")  # noqa: SIM115 - closed by `outcome`
        spec = Spec(role, subject, identity, os.getpid(), self._last_words.fileno(), config.to_plain())
        cpus = _cpus_for(role, subject, config)
        # A memory file, unlike a pipe, cannot block the supervisor on a child that does not read it.
        with open(os.memfd_create("spec"), "w+b") as stdin:
            stdin.write(msgspec.json.encode(spec))
            stdin.seek(0)
            self._popen = subprocess.Popen(
                [sys.executable, "-P", "-m", MODULES[role], *([subject] if subject else [])],  # The subject is for ps.
                stdin=stdin,
                pass_fds=[spec.failure_fd],
                env=_environment(),
                preexec_fn=lambda: _prepare(spec.supervisor_pid, cpus),
            )
        self.pid = self._popen.pid

    def signal(self, number: int) -> None:
        self._popen.send_signal(number)

    def outcome(self) -> GtpdError | None:
        """None while it runs; then, once, why it ended."""
        status = self._popen.poll()
        if status is None:
            return None
        with self._last_words:
            sentence = os.pread(self._last_words.fileno(), _MAX_SENTENCE_BYTES, 0).decode(errors="replace").strip()
        if status < 0:
            sentence = sentence or f"ended by signal {-status} ({signal.strsignal(-status)})"
        return (InputError if status == 2 else GtpdError)(sentence or f"exited with status {status}")


def _prepare(supervisor_pid: int, cpus: set[int]) -> None:
    """Runs between fork and exec, so that it holds even for a child that is stopped while Python starts."""
    die_with_parent(supervisor_pid)
    # A terminal sends these to the whole process group; only the supervisor should act on them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if cpus:
        os.sched_setaffinity(0, cpus)


def _cpus_for(role: str, subject: str, config: Config) -> set[int]:
    """Keeps other children off the workers' CPUs, if any CPU is left. A worker with a `cpu` pins itself."""
    if role == "worker" and config.channel(subject).cpu is not None:
        return set()
    return os.sched_getaffinity(0) - {channel.cpu for channel in config.channels}


def _environment() -> dict[str, str]:
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NOTIFY_", "WATCHDOG_"))}
    environment["OPENBLAS_NUM_THREADS"] = "1"  # Importing NumPy would otherwise start a thread for each CPU.
    home = str(Path(gtpd.__file__).parent.parent)
    if sys.path[0] == home:  # `python -m gtpd` in a checkout: children must find the same package.
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [home, environment.get("PYTHONPATH")]))
    return environment
