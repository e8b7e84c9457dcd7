"""Prints topics with nothing but pyzmq, and says when messages were lost.

python examples/plain_subscriber.py ipc:///run/gtpd/events.pub trade. state.
"""

import contextlib
import json
import sys

import zmq


def main(address: str, *prefixes: str) -> None:
    socket = zmq.Context().socket(zmq.SUB)
    socket.connect(address)
    for prefix in prefixes:
        socket.subscribe(prefix)
    counters: dict[str, int] = {}
    while True:
        topic, _, body = socket.recv().decode().partition(" ")
        n = json.loads(body)["n"]
        if n != counters.get(topic, n - 1) + 1:
            print(f"{topic}: messages were lost; n went from {counters[topic]} to {n}", file=sys.stderr)
        counters[topic] = n
        print(topic, body, flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
