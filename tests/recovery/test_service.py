"""The actor's sockets: a real TCP gateway on one side, a real ZeroMQ worker on the other."""

import socket
import threading
from contextlib import suppress

import pytest
import zmq

from gtpd.recovery import workers
from gtpd.recovery.messages import Data, Finished, Request, Started, decode, encode
from gtpd.recovery.quota import Quotas
from gtpd.recovery.service import Service
from gtpd.sockets import unix_address
from tests.support.scripted_gateway import admin, channel, events
from tests.support.waiting import wait_for

BLOCK, BLOCKS = events(0, 1) * 10_000, 400


class Bench:
    def __init__(self, folder):
        self.context = zmq.Context()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = "ipc://" + unix_address(folder / "recovery.sock")
        config = channel(recovery=(f"localhost:{self.listener.getsockname()[1]}",))
        self.service = Service(self.context, self.endpoint, [config], Quotas())
        self.blocks_sent = self.sessions = 0
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        with suppress(OSError):
            while True:
                with self.listener.accept()[0] as peer, suppress(OSError):
                    self.sessions += 1
                    peer.recv(100)
                    peer.sendall(admin("login_response", status="A"))
                    peer.recv(100)
                    peer.sendall(admin("recovery_response", status="A", count=10_000 * BLOCKS))
                    for self.blocks_sent in range(BLOCKS):
                        peer.sendall(BLOCK)

    def worker(self, *frames):
        dealer = self.context.socket(zmq.DEALER)
        dealer.setsockopt(zmq.RCVHWM, 4)
        dealer.connect(self.endpoint)
        for frame in (*frames, encode(Request("a", 1, "trades"))):
            dealer.send(frame)
        return dealer

    def run_until(self, condition, *sockets):
        def turn():
            for _ in range(20):
                if condition():
                    return True
                self.service.wait(*sockets)
                self.service.work()
            return False

        wait_for(turn)

    def run_until_held(self):
        """Until the gateway has made no progress for 100 turns in which the worker's queue was full."""
        history = []

        def held():
            history.append((self.blocks_sent, bool(self.service._workers.behind)))
            return history[-100:] == [(self.blocks_sent, True)] * 100

        self.run_until(held)

    def answers(self, dealer):
        answers = []

        def finished():
            while dealer.poll(0):
                answers.append(decode(dealer.recv()))
            return answers and isinstance(answers[-1], Finished)

        self.run_until(finished, dealer)
        return answers


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_NS", 10**12)
    bench = Bench(tmp_path)
    yield bench
    bench.service.close()
    bench.listener.shutdown(socket.SHUT_RDWR)
    bench.listener.close()
    bench.context.destroy(0)


def assert_whole(answers):
    started, *chunks, finished = answers
    assert (started, finished) == (Started(1, 0, 10_000 * BLOCKS), Finished(1, len(chunks)))
    assert all(isinstance(chunk, Data) and chunk.index == place for place, chunk in enumerate(chunks))
    assert sum(len(chunk.units) for chunk in chunks) == len(BLOCK) * BLOCKS


def test_a_slow_worker_holds_the_gateway_back_and_loses_nothing(bench):
    dealer = bench.worker(b"junk", b"", encode(Finished(1, 1)))
    bench.run_until_held()
    assert bench.blocks_sent < BLOCKS * 0.8
    assert_whole(bench.answers(dealer))
    assert bench.sessions == 1


def test_a_stuck_worker_loses_its_session_and_is_served_afresh_when_it_asks_again(bench, monkeypatch):
    dealer = bench.worker()
    bench.run_until_held()
    monkeypatch.setattr(workers, "PATIENCE_NS", 0)
    bench.run_until(lambda: not bench.service.scheduler.sessions)
    monkeypatch.setattr(workers, "PATIENCE_NS", 10**12)
    dealer.send(encode(Request("a", 1, "trades")))
    answers = bench.answers(dealer)
    _, again = (place for place, answer in enumerate(answers) if isinstance(answer, Started))
    assert_whole(answers[again:])


def test_the_transfer_of_a_dead_worker_is_dropped_and_its_successor_gets_a_whole_answer(bench):
    dealer = bench.worker()
    bench.run_until_held()
    dealer.close(0)
    bench.run_until(lambda: not bench.service.scheduler.sessions)
    assert_whole(bench.answers(bench.worker()))
