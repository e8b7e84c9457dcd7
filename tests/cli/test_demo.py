import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.daemon import GTPD, gtpd, run_command

# The exchange tells the truth about every order but one on the wire, and the kernel grants no namespace.
LYING_EXCHANGE = """
import gtpd.sim.namespace
from gtpd.cli.gtpd import main
from gtpd.sim.publishers.mitch import MitchPublisher

honest = MitchPublisher.system_event

def system_event(self, code):
    if code == "C":
        instrument = next(self.journal.books.items(self.journal.last))[0][0]
        self.journal.append(self.encode("add_order", order_id=1, side="B", size=1, instrument=instrument, price=1))
    honest(self, code)

MitchPublisher.system_event = system_event
gtpd.sim.namespace.private_network_allowed = lambda: False
main()
"""


def test_the_demo_heals_three_faults_and_ends_with_the_exchanges_books():
    result = gtpd("demo", "--seconds", 2)
    assert (result.returncode, result.stderr) == (0, "")
    for news in (
        "got them back",
        "Line A is back",
        "A new worker rebuilt",
        "Reference data: 16 rows",
        "match the exchange's",
    ):
        assert news in result.stdout
    assert "\x1b" not in result.stdout


def test_the_demo_falls_back_to_unicast_and_fails_when_one_book_differs():
    result = run_command([sys.executable, "-c", LYING_EXCHANGE, "demo", "--seconds", 0])
    assert result.returncode == 1
    assert "unicast UDP on loopback" in result.stdout and "match the exchange's" not in result.stdout
    assert "differs from the exchange in 1 place" in result.stderr and "on mitch-l2i, book" in result.stderr


def test_a_terminal_shows_a_live_book_and_an_interrupt_leaves_nothing_behind():
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with subprocess.Popen([*GTPD, "demo", "--seconds", "600"], stdout=theirs, stderr=theirs, env=environment) as demo:
        os.close(theirs)
        try:
            screen = b""
            while b"BID SIZE" not in screen:
                assert select.select([ours], [], [], 90)[0], screen
                screen += os.read(ours, 65536)
            family = psutil.Process(demo.pid).children(recursive=True)
            folder = Path(family[0].cmdline()[-1]).parent
            assert (folder / "run" / "london-l2i.seg").exists()
            demo.send_signal(signal.SIGINT)
            with suppress(OSError):  # How a terminal says that its other end has closed.
                while chunk := os.read(ours, 65536):
                    screen += chunk
            assert demo.wait(30) == 130
        finally:
            demo.kill()
            os.close(ours)
    assert b"Traceback" not in screen and b"\x1b[?1049l" in screen
    assert not folder.exists() and not any(process.is_running() for process in family)
