"""A channel with its healer, for tests that answer its requests themselves."""

from gtpd.channel.healer import Healer
from gtpd.channel.succession import Legacy
from gtpd.config import ChannelConfig, LineConfig
from gtpd.recovery.messages import Data, Finished, Request, Started
from gtpd.wire.units import pack_unit
from tests.support.channel import LSEG, MS, Channel

GATEWAY = ("127.0.0.1:9",)


class Healing(Channel):
    """The test plays the recovery actor."""

    def __init__(self, dialect=LSEG, service="l2i", after=None, **keys):
        super().__init__(dialect, service)
        if after:
            Legacy.of(after.segment).pass_to(self.segment)
        keys = {"replay": GATEWAY, "recovery": GATEWAY, "comp_id": "ACME01"} | keys
        line = LineConfig(address="127.0.0.1:9")
        self.config = ChannelConfig(name="test", dialect=dialect.name, service=service, line_a=line, **keys)
        self.healer = Healer(self.engine, self.config)

    def lose(self, count, *then):
        self.next_seq += count
        self.send(*then)

    def asks(self, after=2 * MS):
        self.wait(after)
        return self.healer.step(self.now)

    def request(self, after=2 * MS):
        (request,) = [question for question in self.asks(after) if isinstance(question, Request)]
        return request

    def tell(self, *answers):
        for answer in answers:
            self.healer.answer(answer, self.now)

    def serve(self, request, sequence, *messages):
        unit = pack_unit("H", sequence if request.kind == "replay" else 0, messages)
        self.tell(Started(request.id, sequence, len(messages)), Data(request.id, 0, unit), Finished(request.id, 1))
