"""The private sockets and their client, with the test in the actor's place."""

import grp
import os
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import orjson
import pytest
import zmq

from gtpd.errors import GtpdError
from gtpd.gateways import ReportSubscriber
from gtpd.gateways.events import Entry
from gtpd.gateways.publisher import ReportPublisher
from gtpd.gateways.store import Store
from tests.support.gateways import fix_frame
from tests.support.waiting import wait_for


@contextmanager
def serving(run_dir, group=None, file="s.db"):
    with (
        zmq.Context() as context,
        Store(run_dir / file, "me") as store,
        closing(ReportPublisher(context, run_dir, "copies", group, store)) as publisher,
    ):
        yield store, publisher


def journal(store, count):
    for _ in range(count):
        store.append(Entry(store.next_number, "report", 5, "primary", fix_frame("35=8|34=1|58=caf\xe9")))
    store.commit(b"{}")
    store.delivered = store.last


def read(subscriber, publisher, count):
    numbers = []

    def more():
        publisher.publish_state("live")
        while publisher.requests.poll(0):
            client, request = publisher.requests.recv_multipart()
            publisher.requests.send_multipart([client, publisher.page(request)])
        while report := subscriber.receive(0):
            numbers.append(report["n"])
        return len(numbers) >= count

    wait_for(more, "the reports")
    return numbers


def test_a_subscriber_gets_what_came_before_it_what_it_was_never_sent_and_nothing_twice(tmp_path):
    with serving(tmp_path) as (store, publisher), ReportSubscriber("copies", tmp_path, after=100) as subscriber:
        journal(store, 700)
        assert read(subscriber, publisher, 600) == list(range(101, 701))
        journal(store, 4)
        for entry in store.read(698, 3) + store.read(702, 1):
            publisher.publish(publisher.encode(entry))
        assert read(subscriber, publisher, 4) == [701, 702, 703, 704]


@pytest.mark.parametrize(
    ("after", "sentence"), [(1, "reports 2 to 3 .* older than keep_days"), (9, "ends at report 4")]
)
def test_a_place_that_the_journal_does_not_have_is_an_error_and_not_a_silent_skip(tmp_path, after, sentence):
    with serving(tmp_path) as (store, publisher):
        journal(store, 3)
        store.prune(before_ns=6)
        journal(store, 1)
        with ReportSubscriber("copies", tmp_path) as from_the_oldest:
            assert read(from_the_oldest, publisher, 1) == [4]
        with ReportSubscriber("copies", tmp_path, after) as subscriber, pytest.raises(GtpdError, match=sentence):
            read(subscriber, publisher, 1)


def test_a_replaced_journal_is_noticed(tmp_path):
    with serving(tmp_path) as (store, publisher):
        journal(store, 1)
        subscriber = ReportSubscriber("copies", tmp_path)
        read(subscriber, publisher, 1)
    with subscriber, serving(tmp_path, file="new.db") as (_, publisher), pytest.raises(GtpdError, match="replaced"):
        read(subscriber, publisher, 1)


def test_a_bad_request_is_told_the_right_form_and_a_good_one_keeps_every_byte(tmp_path):
    with serving(tmp_path) as (store, publisher):
        journal(store, 1)
        for request in (b"", b"\xff", b"[" * 1000, b'{"after": -1}', b'{"after": 1e30}', b'{"\xff": 1}'):
            assert '{"after": N}' in orjson.loads(publisher.page(request))["error"]
        assert [58, "caf\xe9"] in orjson.loads(publisher.page(b'{"after": 0}'))["reports"][0]["fields"]


def test_an_unknown_group_or_gateway_is_named(tmp_path):
    with pytest.raises(GtpdError, match='"no-such-group" is not a group'), serving(tmp_path, "no-such-group"):
        pass
    with pytest.raises(GtpdError, match='no daemon has run a gateway "other"'):
        ReportSubscriber("other", tmp_path)


AS_A_MEMBER_OF_THE_GROUP = """
import os, socket, sys
os.setgroups([]), os.setuid(65534)
for name in ("live.sock", "journal.sock"):
    print(os.strerror(socket.socket(socket.AF_UNIX).connect_ex(f"{sys.argv[1]}/copies.reports/{name}")))
"""


@pytest.mark.parametrize(("shared", "outcome"), [(False, "Permission denied"), (True, "Success")])
def test_the_group_that_reads_market_data_reaches_the_reports_only_if_it_is_named(shared, outcome):
    with tempfile.TemporaryDirectory() as run_dir:
        os.chmod(run_dir, 0o750)
        with serving(Path(run_dir), grp.getgrgid(os.getgid()).gr_name if shared else None):
            assert os.stat(f"{run_dir}/copies.reports").st_mode & 0o777 == (0o750 if shared else 0o700)
            member = subprocess.run([sys.executable, "-c", AS_A_MEMBER_OF_THE_GROUP, run_dir], capture_output=True)
    if member.returncode:
        pytest.skip("the modes are right, but acting as another user needs root")
    assert member.stdout.decode().splitlines() == [outcome] * 2
