import copy
import os
from pathlib import Path

from rich.console import Console

from gtpd.cli.top import render_status
from gtpd.daemon.counters import percentile_ns, status_without_supervisor
from tests.support.daemon import GTPCTL, run_command


def drawn(status, previous=None):
    console = Console(width=80, color_system=None)
    with console.capture() as capture:
        console.print(render_status(status, previous))
    return capture.get()


def blank(name="mta"):
    status = status_without_supervisor([Path(f"/absent/{name}.seg")], "")
    status["alarms"] = []
    channel = status["channels"][0]
    channel |= {"state": "live", "pid": 1}
    for line in channel["lines"].values():
        line["in_use"] = True
    return status, channel


def rows(screen, name="mta"):
    return [" ".join(line.split()[1:]) for line in screen.splitlines() if line.startswith(name)]


def test_top_shows_the_rates_winner_and_latency_of_the_last_interval_only():
    before, channel = blank()
    channel["lines"]["a"] |= {"won": 10**9, "packets": 500}
    channel["latency"]["histogram"] = [[1024, 10**9]]
    after = copy.deepcopy(before) | {"time": str(int(before["time"]) + 2 * 10**9)}
    channel = after["channels"][0]
    channel |= {"messages": 3_000_000, "next_seq": 3_000_001}
    channel["lines"]["a"] |= {"won": 10**9 + 25, "packets": 700, "lost": 7}
    channel["lines"]["b"] |= {"won": 75, "packets": 50_000, "lead_ns": 24_000, "lead_samples": 2, "kernel_drops": 3}
    channel["latency"]["histogram"] += [[4096, 98], [2_097_152, 2]]
    assert rows(drawn(after, before)) == ["live 3000001 1.5M 0 0 0 - -", "100 25k B 75% by 12us 7/0 3 4.1us 2.1ms"]
    channel["pid"] = 2
    assert rows(drawn(after, before))[0] == "live 3000001 - 0 0 0 - -"


def test_the_largest_figures_fit_80_columns_uncut():
    status, channel = blank("eurotlx-q")
    quota = {"replay": {"logins": 3000, "login_limit": 3000, "requests": 1, "request_limit": 3000}}
    channel |= {"state": "recovering", "next_seq": 2**32 - 1, "gateway": "secondary", "quota": quota}
    channel |= dict.fromkeys(("messages", "gaps", "replays", "snapshots"), 123_456) | {"forced": {"gateway": "x"}}
    for line in channel["lines"].values():
        line |= dict.fromkeys(("packets", "won", "lost", "kernel_drops", "lead_ns"), 12_345_678) | {"lead_samples": 50}
    channel["latency"]["histogram"] = [[999_000, 1]]
    assert rows(drawn(status), "eurotlx-q") == [
        "recovering 4294967295 123k 123k 123k 123k secondary* 100%",
        "12.3M 12.3M A 50% by 247us 12.3M/12.3M 24.7M 999us 999us",
    ]


def test_an_alarms_text_stays_text():
    status, _ = blank()
    status["alarms"] = [{"code": "x", "subject": "mta", "severity": "critical", "message": "[red]:smile:\x1b[2J"}]
    assert r"x! mta: [red]:smile:\x1b[2J" in drawn(status)


def test_an_alarm_names_its_channel_once_even_if_the_name_is_part_of_the_sentence():
    status, _ = blank()
    for message, shown in (("the books are stale", "x books: the books"), ('channel "books": late', "x channel")):
        status["alarms"] = [{"code": "x", "subject": "books", "severity": "warning", "message": message}]
        assert shown in drawn(status)


def test_a_percentile_is_the_end_of_its_bucket():
    assert [percentile_ns([(8, 50), (16, 49), (32, 1)], share) for share in (0.5, 0.51, 0.99, 1)] == [8, 16, 16, 32]
    assert percentile_ns([], 0.5) is None


def test_the_shell_completes_channel_names(tmp_path):
    for name in ("mta", "mot", "etf"):
        (tmp_path / f"{name}.seg").touch()
    words = {"COMP_WORDS": f"gtpctl --socket {tmp_path} books m", "COMP_CWORD": "4"}
    result = run_command(GTPCTL, env=os.environ | words | {"_GTPCTL_COMPLETE": "complete_bash"})
    assert result.stdout.split() == ["mot", "mta"]
