"""Plays the exchange by hand against a real scheduler and its sessions, on a fake clock."""

from gtpd.config import ChannelConfig, LineConfig
from gtpd.recovery.messages import Request
from gtpd.recovery.quota import Quotas
from gtpd.recovery.scheduler import Scheduler
from gtpd.wire import load_dialect
from gtpd.wire.units import UnitStream, pack_unit, unpack_unit

MS = 1_000_000
GTP = load_dialect("gtp-lseg")
MITCH = load_dialect("mitch")
REPLAY = ("127.0.0.1:1", "127.0.0.2:1")
RECOVERY = ("127.0.0.1:2", "127.0.0.2:2")


def channel(name="a", **keys):
    defaults = {"comp_id": "ACME01", "group": "H", "replay": REPLAY, "recovery": RECOVERY}
    return ChannelConfig(name, line_a=LineConfig("127.0.0.1:9"), **{**defaults, **keys})


def admin(name, dialect=GTP, **fields):
    return pack_unit("H", 0, [dialect.encode(name, **fields)])


def events(first, count, dialect=GTP):
    """A unit of application messages; `first` is 0 in a recovery."""
    return pack_unit("H", first, [dialect.encode("system_event", event_code="O")] * count)


def replay(name="a", id=1, first=10, count=3):
    return Request(name, id, "replay", first, count)


class Script:
    def __init__(self, *channels, quotas=None):
        self.now_ns = 0
        self.quotas = quotas or Quotas()
        self.channels = {config.name: config for config in channels or [channel()]}
        self.scheduler = Scheduler(self.channels.values(), self.quotas, 0)
        self.answers = []
        self.attempts = []  # (millisecond, channel, address)
        self._known = set()

    @property
    def session(self):
        (session,) = self.scheduler.sessions
        return session

    def ask(self, *questions):
        for question in questions:
            self.scheduler.submit(question, self.now_ns)
        self.settle()

    def settle(self):
        self.scheduler.step(self.now_ns)
        for session, name in self.scheduler.sessions.items():
            if session not in self._known:
                self._known.add(session)
                self.attempts.append((self.now_ns // MS, name, session.address))
            if session.closed:
                self.scheduler.hung_up(session, self.now_ns)
        self.answers += [answer for _, answer in self.scheduler.take_answers()]

    def wait(self, milliseconds):
        """Wakes the scheduler only when it asks to be woken."""
        end_ns = self.now_ns + milliseconds * MS
        while self.now_ns < end_ns:
            self.now_ns = min(end_ns, max(self.now_ns + 1, self.scheduler.next_ns(self.now_ns)))
            self.settle()

    def accept(self):
        """Waits for the next attempt, and returns its login."""
        deadline_ns = self.now_ns + 60_000 * MS
        while not any(session.outcome is None for session in self.scheduler.sessions):
            assert self.now_ns < deadline_ns, "no attempt was made"
            self.wait(10)
        self.session.connected()
        return self.heard()

    def login(self):
        """Accepts the next attempt and its login, and returns the request."""
        self.accept()
        self.say(admin("login_response", self.dialect, status="A"))
        return self.heard()

    @property
    def dialect(self):
        return load_dialect(self.channels[self.attempts[-1][1]].dialect)

    def heard(self):
        units = UnitStream().feed(self.session.take_output())
        messages = [self.dialect.decode(m) for unit in units for m in unpack_unit(self.dialect, unit).messages]
        assert len(messages) == len(units) <= 1
        return messages[0] if messages else None

    def say(self, *units):
        self.session.receive(b"".join(units), self.now_ns)
        self.settle()

    def hang_up(self):
        self.session.lost("hung up", self.now_ns)
        self.settle()

    def serve(self):
        """Serves the next GTP request whole and hangs up; returns (channel, message name)."""
        name, fields = self.login()
        if name == "replay_request":
            self.say(admin("replay_response", status="A", **fields), events(fields["first_message"], fields["count"]))
        else:
            self.say(admin("recovery_response", status="A"))
        served = self.attempts[-1][1], name
        self.hang_up()
        return served

    def trace(self):
        """The kinds of the answers since the last call, with the reason of a failure."""
        answers, self.answers = self.answers, []
        return [a.reason if type(a).__name__ == "Failed" else type(a).__name__ for a in answers]

    def alarms(self):
        return sorted(alarm.code for alarm in self.scheduler.alarms(self.now_ns))
