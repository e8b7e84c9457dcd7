import logging
import os
import subprocess
import sys

from gtpd.actors.logs import AUDIT, BURST, WINDOW_SECONDS, LineFormatter, RateLimit
from tests.support.daemon import assert_one_sentence, run_command


def record(message="again", name="gtpd.channel", line=1):
    return logging.LogRecord(name, logging.WARNING, "worker.py", line, message, (), None)


def test_a_flood_from_one_line_is_cut_and_counted_while_other_lines_and_the_audit_pass():
    now = [0.0]
    limit = RateLimit(lambda: now[0])
    assert sum(limit.filter(record()) for _ in range(1000)) == BURST
    assert limit.filter(record(line=2))
    assert all(limit.filter(record(name=AUDIT)) for _ in range(1000))
    now[0] += WINDOW_SECONDS
    assert limit.filter(later := record())
    assert LineFormatter("worker", True).format(later) == f"<4>worker: again ({1000 - BURST} like this were not logged)"


def test_text_from_a_feed_cannot_forge_a_line_or_drive_the_terminal():
    assert LineFormatter("worker", True).format(record("a\n<0>b\x1b[2J")) == r"<4>worker: a\n<0>b\x1b[2J"


def test_the_priority_prefix_replaces_the_time_when_standard_error_is_the_journal(tmp_path):
    program = "import logging, gtpd.actors.logs as l; l.configure_logging('x'); logging.getLogger('gtpd').error('no')"
    with open(tmp_path / "journal", "w") as journal:
        stream = os.fstat(journal.fileno())
        for name in (f"{stream.st_dev}:{stream.st_ino}", "0:0"):
            subprocess.run([sys.executable, "-c", program], stderr=journal, env=os.environ | {"JOURNAL_STREAM": name})
    first, second = (tmp_path / "journal").read_text().splitlines()
    assert first == "<3>x: no"
    assert second[:4].isdigit() and second.endswith(" error x: no")


def test_a_child_started_by_hand_says_how_to_start_the_daemon():
    assert_one_sentence(run_command([sys.executable, "-m", "gtpd.recovery"], input=""), 2, "gtpd run")
