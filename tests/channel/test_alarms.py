import pytest

from gtpd.channel.alarms import ChannelAlarms
from gtpd.recovery.messages import Failed
from tests.support.channel import MITCH, MS, WHOLE, A, add, packet
from tests.support.healing import Healing


class Watched(Healing):
    def __init__(self, *arguments, **keys):
        super().__init__(*arguments, **keys)
        self._alarms = ChannelAlarms(self.segment, self.config)

    def alarms(self, after_seconds=0):
        self.wait(after_seconds * 1000 * MS)
        found = self._alarms.current(self.now, self.healer.problem, self.healer.awaited_parts)
        return {alarm.code: alarm.message for alarm in found}


def test_what_a_mitch_late_join_cannot_recover_is_told_for_a_minute(tmp_path):
    channel = Watched(MITCH, segments=("MB1",), password_file=tmp_path / "password")
    channel.lose(10, MITCH.encode("add_order", order_id=1, instrument=7, side="B", size=1, price=WHOLE))
    channel.serve(channel.request(), 0, MITCH.encode("snapshot_complete", sequence_number=11, instrument=7))
    assert "today: directory, statistics, system event, trades;" in channel.alarms()["state_lost"]
    assert (channel.alarms(61), channel.state) == ({}, "live")


@pytest.mark.parametrize("service", ["indices", "analytics"])
def test_each_loss_that_a_replay_cannot_fill_is_told_anew(service):
    channel = Watched(service=service, recovery=())
    for first in (100, 200):
        channel.receive(A, packet(first, 1))
        channel.tell(Failed(channel.request().id, "out_of_range", ""))
        channel.asks()
        assert (list(channel.alarms()), channel.alarms(61)) == (["state_lost"], {})


def test_state_that_recovery_does_not_bring_stays_an_alarm_and_says_why():
    channel = Watched()
    channel.lose(10, add(11, 10, 1))
    channel.serve(channel.request(), 11, add(11, 10, 1))
    channel.tell(Failed(channel.request().id, "quota", "the daily quota is used up"))
    assert channel.alarms() == {}
    ((code, message),) = channel.alarms(3600).items()
    assert (code, message.endswith("the daily quota is used up")) == ("state_stale", True)
