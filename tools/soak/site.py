"""What is soaked: the exchange, the daemon and the readers, all on loopback."""

import contextlib
from dataclasses import replace
from pathlib import Path

import psutil

from gtpd.errors import GtpdError
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import SMALL_CAPACITIES
from gtpd.sim.live import LiveExchange
from gtpd.sim.services.rules import Rules
from tests.support.daemon import Daemon
from tools.soak.endless import EndlessFeed
from tools.soak.reader import SHARED_MEMORY, ZEROMQ, Reader
from tools.soak.tape import Tape

SUPERVISOR = "supervisor"
# Each rate is the channel's share of the whole. Two channels share a CompID, and so a queue for the gateways.
CHANNELS = (
    ChannelSpec("gtp-lseg", "l2i", "A", name="london", rate=0.34, comp_id="LON001"),
    ChannelSpec("mitch", "l2i", "B", name="mitch", rate=0.22, comp_id="MIT001"),
    ChannelSpec("gtp-milan", "l2i", "C", name="milan", rate=0.22, comp_id="MIL001"),
    ChannelSpec("gtp-milan", "mbp", "D", name="milan-mbp", rate=0.09, comp_id="MIL001"),
    ChannelSpec("gtp-lseg", "mbo", "E", name="london-mbo", rate=0.09, comp_id="LON002"),
    ChannelSpec("gtp-lseg", "l1", "F", name="london-lite", rate=0.04, comp_id="LON003", lite="compressed"),
)
# A soak has more gaps in a minute than an exchange allows in a day.
_QUOTAS = {"daily_logins": 1_000_000, "daily_requests": 1_000_000}
# The ring is short enough for a stopped reader to be lapped.
_CAPACITIES = {"ring_slots": 65536, "state_bytes": 32 << 20, "buffer_bytes": 8 << 20, "receive_buffer_bytes": 2 << 20}
_LONGEST_LAP = 30_000


class Site(contextlib.ExitStack):
    """Everything runs inside the `with` block, and is ended after it."""

    def __init__(self, folder: Path, seed: int, rate: float, seconds: float, channels: int) -> None:
        super().__init__()
        chosen = CHANNELS[:channels]
        scale = rate / sum(spec.rate for spec in chosen)
        self._specs = [
            replace(spec, seed=seed * len(CHANNELS) + n, rate=spec.rate * scale, instruments=8, heartbeat_seconds=1)
            for n, spec in enumerate(chosen)
        ]
        # Even a short run has many laps, so that the cache of laps is full before memory is judged.
        self.tapes = {
            spec.name: Tape(spec, max(2000, min(_LONGEST_LAP, int(spec.rate * seconds / 20)))) for spec in self._specs
        }
        self._folder, self._seed = folder, seed

    def __enter__(self) -> "Site":
        with contextlib.ExitStack() as stack:
            self.live = LiveExchange(self._specs, rules=Rules(**_QUOTAS), make_feed=self._feed)
            stack.callback(self.live.close)
            tables = self.live.channel_tables(self._folder, **SMALL_CAPACITIES | _CAPACITIES | _QUOTAS)
            self.daemon = Daemon(self._folder, {"channel": tables}).start()
            stack.callback(self.daemon.stop)
            self.readers = [
                stack.enter_context(contextlib.closing(Reader(transport, self.daemon.run_dir, self.tapes, self._seed)))
                for transport in (SHARED_MEMORY, ZEROMQ)
            ]
            self.live.start()
            self.push(stack.pop_all())
        return self

    def status(self) -> dict | None:
        """None while the supervisor is away."""
        try:
            return self.daemon.status()
        except GtpdError:
            return None

    def processes(self) -> dict[str, psutil.Process]:
        """The soak's own children and the daemon's, by name. No other process is ever signalled."""
        mine = {process.pid: process for process in psutil.Process().children(recursive=True)}
        pids = {SUPERVISOR: self.daemon.process.pid} | {reader.name: reader.process.pid for reader in self.readers}
        pids |= {process["name"]: process["pid"] for process in (self.status() or {"processes": []})["processes"]}
        return {name: mine[pid] for name, pid in pids.items() if pid in mine}

    def _feed(self, spec: ChannelSpec, now_ns: int, epoch: int) -> EndlessFeed:
        return EndlessFeed(self.tapes[spec.name], epoch + 1)
