"""A child's side of supervision."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

import msgspec
import zmq

from gtpd.actors.lifetime import die_with_parent
from gtpd.actors.logs import configure_logging
from gtpd.actors.messages import SUPERVISOR, Alarm, Command, Reply, Report, Spec
from gtpd.config import Config
from gtpd.errors import GtpdError, InputError

log = logging.getLogger(__name__)

Handlers = Mapping[str, Callable[..., Any]]


class Actor:
    """The link to the supervisor. No method blocks; all belong to one thread."""

    failure_fd: ClassVar[int] = 2

    def __init__(self, config: Config, subject: str, identity: str) -> None:
        self.config = config
        self.subject = subject
        self.stopping = False
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.context.setsockopt(zmq.LINGER, 0)
        self.socket = self.context.socket(zmq.DEALER)
        self.socket.setsockopt(zmq.ROUTING_ID, identity.encode())
        self.socket.setsockopt(zmq.SNDHWM, 64)
        self.socket.connect(config.daemon.endpoint(SUPERVISOR))

    @classmethod
    def start(cls) -> "Actor":
        try:
            spec = msgspec.json.decode(b"" if sys.stdin.isatty() else sys.stdin.buffer.read(), type=Spec)
        except msgspec.DecodeError:
            raise InputError("this program is a part of the daemon; start it with `gtpd run`") from None
        die_with_parent(spec.supervisor_pid)
        Actor.failure_fd = spec.failure_fd
        config = Config.from_plain(spec.config)
        configure_logging(f"{spec.role} {spec.subject}".strip(), config.daemon.log_level)
        actor = cls(config, spec.subject, spec.identity)
        signal.signal(signal.SIGTERM, lambda *_: setattr(actor, "stopping", True))
        return actor

    def report(self, status: dict[str, Any], alarms: Iterable[Alarm] = ()) -> None:
        """The sign of life, due at least once a second. The first one says that the child is ready."""
        self._send(Report(status, list(alarms)))

    def serve(self, handlers: Handlers) -> None:
        """Answers every command that is waiting. For `configure`, `self.config` is already the new one."""
        while int(self.socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            command = msgspec.json.decode(self.socket.recv(), type=Command)
            try:
                self._send(Reply(command.id, self._obey(command, handlers)))
            except GtpdError as error:
                self._send(Reply(command.id, error=str(error), exit_status=error.exit_status))

    def _obey(self, command: Command, handlers: Handlers) -> Any:
        if command.name not in handlers:
            raise InputError(f'this process has no command "{command.name}"')
        if command.name == "configure":
            self.config = command.arguments["config"] = Config.from_plain(command.arguments["config"])
        return handlers[command.name](**command.arguments)

    def _send(self, message: Report | Reply) -> None:
        with contextlib.suppress(zmq.Again):  # A supervisor that hangs must not hold up the feed.
            self.socket.send(msgspec.json.encode(message), zmq.NOBLOCK)


def run(main: Callable[[], object]) -> NoReturn:
    """Runs a child's `main`, and hands the supervisor the sentence that it fails with."""
    try:
        main()
    except GtpdError as error:
        _fail(str(error), error.exit_status)
    except (OSError, MemoryError, zmq.ZMQError) as error:
        _fail(str(error) or "out of memory", 1)
    except Exception as error:
        log.exception("internal error")
        _fail(f"internal error: {error!r}", 1)
    sys.exit(0)


def _fail(sentence: str, exit_status: int) -> NoReturn:
    os.write(Actor.failure_fd, sentence.encode(errors="replace") + b"\n")
    os._exit(exit_status)  # A thread that is still running must not keep a failed child alive.
