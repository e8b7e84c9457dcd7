"""The one labelled list of counters, in the order of gtpd.h. Status, metrics and docs are drawn from it."""

from typing import NamedTuple


class Counter(NamedTuple):
    name: str
    meaning: str
    gauge: bool = False


CHANNEL_COUNTERS = (
    Counter("messages", "Sequenced messages delivered"),
    Counter("gaps", "Runs of messages lost on both lines"),
    Counter("lost_messages", "Messages that readers were told are lost"),
    Counter("replays", "Completed replays"),
    Counter("replayed_messages", "Messages that a replay supplied"),
    Counter("snapshots", "Completed book recoveries"),
    Counter("resets", "Returns to sequence number 1"),
    Counter("unknown_messages", "Messages of a type that no layout names"),
    Counter("unknown_orders", "Modifies, deletes and executions of an order that the book does not hold"),
    Counter("duplicate_orders", "Adds of an order that the book already holds"),
    Counter("mismatches", "Messages that contradict the book, or a snapshot in progress"),
    Counter("repeats", "Trades and announcements that came both live and by recovery, and were delivered once"),
    Counter("buffer_overflows", "Waiting messages that the buffer had to drop"),
    Counter("orders", "Resting orders", gauge=True),
    Counter("levels", "Price levels", gauge=True),
)

LINE_COUNTERS = (
    Counter("packets", "Datagrams received, heartbeats included"),
    Counter("bytes", "Bytes of UDP payload received"),
    Counter("heartbeats", "Heartbeats received"),
    Counter("won", "Messages that this line brought first"),
    Counter("duplicates", "Messages that had already arrived"),
    Counter("lost", "Sequence numbers that this line skipped"),
    Counter("malformed", "Datagrams dropped as malformed"),
    Counter("foreign", "Datagrams dropped as another group's"),
    Counter("doubted", "Datagrams whose sequence number did not fit the line's own"),
    Counter("kernel_drops", "Datagrams dropped by this host's kernel"),
    Counter("lead_ns", "Sum of this line's sampled leads over the other, in nanoseconds"),
    Counter("lead_samples", "Samples in lead_ns"),
    Counter("letter_changes", "Changes in the case of the group letter"),
    Counter("next_seq", "The sequence number that this line should send next", gauge=True),
    Counter("last_packet_ns", "CLOCK_MONOTONIC time of the last good datagram; 0 before the first", gauge=True),
    Counter("silent", "1 after three missed heartbeats", gauge=True),
    Counter("in_use", "1 if the line is configured and not forced off", gauge=True),
    Counter("letter", "Character code of the last group letter; lower case means the secondary site", gauge=True),
)
