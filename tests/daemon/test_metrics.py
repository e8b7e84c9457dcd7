import http.client
import re
import shutil
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gtpd.config import load_config
from gtpd.daemon.metrics import render_metrics
from tests.support.daemon import run_command
from tests.support.waiting import wait_for

RULES = Path(__file__).parents[2] / "etc/prometheus-alerts.yml"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


def get(daemon, path="/metrics"):
    connection = http.client.HTTPConnection(load_config(daemon.config_path).metrics.listen, timeout=45)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def samples(text):
    return {(s.name, *s.labels.values()): s.value for f in text_string_to_metric_families(text) for s in f.samples}


def test_a_scrape_agrees_with_the_exchange(daemon, sim):
    sim.publish(200)
    wait_for(lambda: samples(get(daemon)[1])["gtpd_channel_next_seq", "mta"] == sim.sequence() + 1, "the messages")
    scraped = samples(get(daemon)[1])
    assert scraped["gtpd_line_packets_total", "mta", "b"] > 0
    assert scraped["gtpd_latency_seconds_count", "mta"] > 0
    assert scraped["gtpd_quota_limit", "mta", "login", "replay"] == 3000
    assert sum(value for key, value in scraped.items() if key[:2] == ("gtpd_channel_state", "mta")) == 1
    assert get(daemon, "/")[0] == 404


def test_a_label_stays_a_label_whatever_it_holds(daemon):
    subject = 'a"} 1\ngtpd_forged{x="\\'
    alarms = [{"code": "quota_low", "subject": subject, "severity": "warning"}] * 2
    scraped = samples(render_metrics(daemon.status() | {"alarms": alarms}).decode())
    assert [key for key in scraped if key[0] in ("gtpd_alarm", "gtpd_forged")] == [
        ("gtpd_alarm", "quota_low", "warning", subject)
    ]


def test_the_alert_rules_use_only_metrics_that_exist(daemon):
    declared = set(re.findall(r"# TYPE (\w+)", get(daemon)[1]))
    used = {name.removesuffix("_bucket") for name in re.findall(r"gtpd_\w+", RULES.read_text())}
    assert used and used <= declared


@needs_promtool
def test_promtool_accepts_the_rules_and_the_metrics(daemon):
    for result in (
        run_command(["promtool", "check", "rules", RULES]),
        run_command(["promtool", "check", "metrics"], input=get(daemon)[1]),
    ):
        assert result.returncode == 0, result.stdout + result.stderr
