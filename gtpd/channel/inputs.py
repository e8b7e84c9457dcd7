"""Where a channel's datagrams come from: two UDP lines, or a GTP Lite connection."""

import contextlib

from gtpd.actors import Alarm
from gtpd.channel.lite import LiteLine
from gtpd.channel.receiver import Receiver
from gtpd.channel.sockets import OpenLine, interface_index, open_line
from gtpd.config import ChannelConfig
from gtpd.engine.engine import Engine
from gtpd.errors import GtpdError, InputError

LINES = ("a", "b")


class UdpInput:
    """With `tolerant`, as when a worker is replaced during the day, one line that cannot be opened is only an alarm."""

    def __init__(self, config: ChannelConfig, tolerant: bool) -> None:
        self._config = config
        self._open: dict[str, OpenLine] = {}
        self._errors: dict[str, str] = {}
        for name in config.lines:
            self._reopen(name)
        if self._errors and not (tolerant and self._open):
            raise GtpdError(next(iter(self._errors.values())))

    def connect(self, engine: Engine, receiver: Receiver) -> None:
        self._engine, self._receiver = engine, receiver
        self._listen(*self._open)

    def step(self, now: int) -> tuple[list[int], list[int]]:
        """The descriptors to watch besides the lines, for reading and for writing."""
        return [], []

    def use(self, use: str, force: bool = False) -> None:
        if use != "both":
            label = f'channel "{self._config.name}"'
            if use not in self._config.lines:
                raise InputError(f"{label} has no line_{use}")
            counters = self._engine.segment.line(use)
            if not force and (counters["silent"] or not counters["last_packet_ns"]):
                raise GtpdError(f"{label}: line_{use} is silent; use --force to move onto it all the same")
        self._engine.use_lines(use != "b", use != "a")

    def rejoin(self) -> None:
        """A membership outlives a link flap, but not its interface. A line that is sending is left alone."""
        for name, line in self._config.lines.items():
            moved = name not in self._open or self._open[name].interface_index != interface_index(line.interface)
            if moved or (line.multicast and self._engine.segment.line(name)["silent"]):
                self._reopen(name)
                self._listen(name)

    def alarms(self) -> list[Alarm]:
        small = [line.warning for line in self._open.values() if line.warning]
        found = [("line_unusable", error) for error in self._errors.values()] + [("receive_buffer", w) for w in small]
        prefix = f'channel "{self._config.name}", '
        return [Alarm(code, self._config.name, message.removeprefix(prefix)) for code, message in found]

    def _listen(self, *names: str) -> None:
        for name in names:
            self._receiver.listen(LINES.index(name), self._open[name].socket.fileno() if name in self._open else -1)

    def _reopen(self, name: str) -> None:
        with contextlib.suppress(KeyError):
            self._open.pop(name).socket.close()
        self._errors.pop(name, None)
        label = f'channel "{self._config.name}", line_{name}'
        try:
            self._open[name] = open_line(label, self._config.lines[name], self._config.receive_buffer_bytes)
        except GtpdError as error:
            self._errors[name] = str(error)


class LiteInput:
    """The connection counts as line A, whichever gateway it is to."""

    def __init__(self, config: ChannelConfig) -> None:
        self._config = config
        self._line = LiteLine(config)

    def connect(self, engine: Engine, receiver: Receiver) -> None:
        self._receiver = receiver

    def step(self, now: int) -> tuple[list[int], list[int]]:
        self._receiver.feed(self._line.step(now))
        fd = self._line.fileno()
        return ([fd], [fd] if self._line.wants_write else []) if fd >= 0 else ([], [])

    def use(self, use: str, force: bool = False) -> None:
        if use == "b" and self._config.lite and len(self._config.lite.address) < 2:
            raise InputError(f'channel "{self._config.name}" has no secondary GTP Lite gateway')
        self._line.ladder.force(None if use == "both" else LINES.index(use))

    def rejoin(self) -> None:
        """The connection notices a dead link, and reconnects, by itself."""

    def alarms(self) -> list[Alarm]:
        return self._line.alarms()
