import pytest

from gtpd.sim.channel import Channel, ChannelSpec
from gtpd.sim.feed import MORNING_NS, SERVICE_LINES
from gtpd.sim.lines import LineFaults
from gtpd.sim.truth import differences
from tests.support.captures import A, B, json_lines, run, write_capture

FAULTS = {"loss": 0.1, "duplication": 0.05, "reordering": 0.05, "junk": 0.03}
TICK_NS = 100_000


def troubled_day(channel, seed):
    """Faults on both lines, and half way a reset that reaches one of them first."""
    for tick in range(1, 1500):
        if tick == 700:
            channel.reset(lag_ns=1_000_000 if seed % 2 else -1_000_000)
        if tick < 1400 and tick % 10 == 0:
            channel.publish(6)
        yield TICK_NS
        for datagram in channel.advance(MORNING_NS + tick * TICK_NS):
            yield A if datagram.line == "a" else B, datagram.data


@pytest.mark.parametrize(("seed", "dialect", "service"), [(n, *line) for n, line in enumerate(SERVICE_LINES)])
def test_a_troubled_day_is_one_channel_and_ends_with_the_exchanges_books(tmp_path, seed, dialect, service):
    lines = {"line_a": LineFaults(**FAULTS), "line_b": LineFaults(**FAULTS, delay_ns=300_000, max_messages=5)}
    channel = Channel(ChannelSpec(dialect=dialect, service=service, seed=seed, **lines), MORNING_NS)
    capture = write_capture(tmp_path / "day.pcapng", troubled_day(channel, seed), step_ns=0)
    books = json_lines(run("books", capture, "--dialect", dialect, "--json", "--orders").stdout)
    assert differences(books, channel.feed.books()) == []
    decoded = json_lines(run("decode", capture, "--dialect", dialect).stdout)
    after_reset = decoded[[line["type"] for line in decoded].index("reset") + 1 :]
    counts = [line["count"] if line["type"] == "gap" else 1 for line in after_reset]
    numbers = [line["seq"] + n for line, count in zip(after_reset, counts, strict=True) for n in range(count)]
    assert numbers == list(range(1, channel.feed.sequence + 1))
    # These announcements have the same bytes in both epochs, so an early one can pass for a straggler of the old.
    assert service == "announcements" or "gap" not in [line["type"] for line in after_reset]
