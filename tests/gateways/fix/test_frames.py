import random

import pytest
import simplefix

from gtpd.gateways.errors import Garbled
from gtpd.gateways.fix.frames import FrameStream, Message
from tests.support.gateways import fix_frame

GOOD = fix_frame("35=8|34=2|17=E2")


def test_frames_are_the_same_however_the_stream_is_cut():
    frames = [fix_frame(f"35=8|34={n}|354=8|355=|10=000||58={'x' * n}") for n in range(1, 20)]
    data = b"".join(frames)
    for size in (1, 2, 7, 100, len(data)):
        stream = FrameStream()
        assert [frame for at in range(0, len(data), size) for frame in stream.feed(data[at : at + size])] == frames


def test_fields_are_read_as_simplefix_reads_them():
    frame = fix_frame("35=8|34=2|453=2|448=A|448=B|354=6|355=a|17=b|58=k=v")
    parser = simplefix.FixParser()
    parser.append_buffer(frame)
    assert Message(frame).pairs == list(parser.get_message())


@pytest.mark.parametrize(
    "junk",
    [
        b"GET / HTTP/1.1\r\n",
        b"8=FIX.4.2\x019=5\x01",
        b"8=FIXT.1.1\x019=65537\x01",
        b"8=FIXT.1.1\x019=" + b"9" * 5000,
        b"8=FIXT.1.1\x019=-1\x01",
        fix_frame("35=8|34=3|17=E3").replace(b"E3", b"E4"),
        fix_frame("35=8|34=3|17=E3").replace(b"E3", b"E333"),
        fix_frame("35=8|17=E3"),
        fix_frame("35=8|34=" + "9" * 5000),
    ],
    ids=range(9),
)
def test_a_garbled_or_oversized_frame_ends_in_a_reconnect_and_keeps_what_came_before(fix, junk):
    fix.feed(GOOD + junk)
    assert (fix.executions, fix.links, fix.core.counters["garbled"]) == (["E2"], {}, 1)
    assert fix.log_on(sequence=4)[1:] == ["35=2|34=3|7=3|16=0"]


def test_the_largest_frame_is_accepted_and_one_byte_more_is_not():
    room = 65536 - (len(fix_frame("35=8|34=2|58=")) - len(b"8=FIXT.1.1\x019=00\x0110=000\x01"))
    assert len(list(FrameStream().feed(fix_frame("35=8|34=2|58=" + "x" * room)))) == 1
    with pytest.raises(Garbled, match="65,537 bytes; the limit is 65,536"):
        list(FrameStream().feed(fix_frame("35=8|34=2|58=" + "x" * (room + 1))))


def test_random_messages_never_raise_and_everything_sent_in_answer_is_a_sound_frame(fix):
    rng = random.Random(9)
    tags = [7, 16, 36, 43, 45, 58, 97, 112, 123, 141, 354, 355, 380, 1409, 11, 17, "", "x", 0]
    values = ["Y", "0", "1", "4", "7", "", "-1", "\xff", "9" * 30, "a|b", "\xb2"]
    for _ in range(1500):
        if not fix.links:
            fix.now_ns += 3 * 10**9
            fix.tick()
            fix.core.connected(min(fix.links))
            fix.receive(f"35=A|34={fix.core.numbers.next_in}")
        sequence = fix.core.numbers.next_in + rng.choice([0] * 12 + [1, 2, -1])
        fields = "|".join(f"{rng.choice(tags)}={rng.choice(values)}" for _ in range(rng.randint(1, 4)))
        fix.core.received(min(fix.links), fix_frame(f"35={rng.choice('0123488jA')}|34={sequence}|{fields}"))
        if fix.core.state == "connecting":
            fix.flush()
    fix.flush()
    assert all(Message(*FrameStream().feed(data)).fault is None for _, data in fix.written)
    assert min(fix.core.counters[name] for name in ("rejects", "reports", "gaps", "disconnects")) > 5
