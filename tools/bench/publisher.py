"""Messages a second from the publisher, in a process of its own, to one subscriber over ipc.

An engine fills the ring first, and its head is then moved on just ahead of the subscriber, so that neither the
exchange nor the worker competes for the two cores. Every message must arrive, in order, with the right content.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
import zmq
import zmq.backend

from gtpd.client import Kind, subscribe
from gtpd.publish.outlet import keep_freed_memory
from gtpd.publish.publisher import Publisher
from tests.support.readers import PlainSubscriber, Writer, config_for
from tools.bench.reader import check, fill

ROUNDS = 3
IN_FLIGHT = 30_000  # ZeroMQ may drop once half of queue_messages are waiting.
RAW_IN_FLIGHT = 65_536
JSON_KINDS = (Kind.ADD, Kind.MODIFY, Kind.DELETE, Kind.CLEAR, Kind.TRADE)


def publish(folder: Path) -> None:
    keep_freed_memory()
    publisher = Publisher(config_for(folder))
    # A running publisher has been round its ring before, and takes no page faults in it.
    source = publisher.relays["mta"].source
    assert source is not None
    source.segment.memory.find(b"not in the segment")
    while True:
        publisher.step()


@contextmanager
def publishing(writer: Writer) -> Iterator[None]:
    writer.segment["ring_head"] = 0
    process = multiprocessing.get_context("spawn").Process(target=publish, args=(writer.run_dir,))
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def json_rate(writer: Writer, expected: list[tuple[int, int, int]]) -> float:
    """`expected` is the ring position, sequence number and id of each order and trade."""
    with publishing(writer), PlainSubscriber(writer.run_dir, "order.", "trade.") as subscriber:
        subscriber.socket.unsubscribe("state.")
        receive, socket, frames = zmq.backend.Socket.recv, subscriber.socket, []
        started = time.perf_counter()
        while (left := len(expected) - len(frames)) > 0:
            writer.segment["ring_head"] = expected[min(len(frames) + IN_FLIGHT, len(expected) - 1)][0] + 1
            frames += [receive(socket) for _ in range(min(left, 1000))]
        seconds = time.perf_counter() - started
    bodies = (orjson.loads(frame[frame.index(b" ") :]) for frame in frames)
    found = [(body["seq"], int(body.get("order_id") or body["trade_id"])) for body in bodies]
    check(found == [(seq, number) for _, seq, number in expected], "the orders and trades")
    return len(frames) / seconds


def raw_rate(writer: Writer, events: int) -> float:
    with publishing(writer), subscribe("mta", run_dir=writer.run_dir, timeout=60) as feed:
        count = total = 0
        started = time.perf_counter()
        writer.segment["ring_head"] = min(events, RAW_IN_FLIGHT)
        for batch in feed.batches(timeout=10):
            check(batch.position == count, "the stream has a hole")
            count += len(batch)
            total += int(batch.array["seq"].sum())
            writer.segment["ring_head"] = min(events, count + RAW_IN_FLIGHT)
            if count == events:
                break
        seconds = time.perf_counter() - started
    true = sum(int(batch.array["seq"].sum()) for batch in writer.attach(from_start=True).batches(timeout=0))
    check((count, total) == (events, true), "the sum of the sequence numbers")
    return count / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_100_000)
    parser.add_argument("--messages", type=int, default=300_000, help="events to offer as JSON")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        writer, _ = fill(Path(folder), options.events)
        events = writer.segment["ring_head"]
        array = next(writer.attach(from_start=True).batches(size=options.messages)).array
        rows = enumerate(array[["kind", "seq", "id"]].tolist())
        expected = [(position, seq, number) for position, (kind, seq, number) in rows if kind in JSON_KINDS]
        rate = statistics.median(json_rate(writer, expected) for _ in range(ROUNDS))
        print(f"publisher: {rate:,.0f} JSON orders and trades/s to a pyzmq subscriber (target 200,000)")
        rate = statistics.median(raw_rate(writer, events) for _ in range(ROUNDS))
        print(f"publisher: {rate / 1e6:.1f} million raw events/s, with their messages, to gtpd.client (target 5)")


if __name__ == "__main__":
    main()
