import shutil
from pathlib import Path

import pytest

from gtpd.recovery.quota import Quotas
from tests.support.scripted_gateway import Script

FIXTURE = Path(__file__).parents[1] / "data/formats/quota-v1.json"


def friday():
    return "2021-10-15"


def test_a_file_of_version_1_still_opens_and_warns_at_four_fifths(tmp_path):
    quotas = Quotas(Path(shutil.copy(FIXTURE, tmp_path)), friday)
    assert (quotas.used("gtp ACME01 recovery"), quotas.trouble) == (7, "")
    assert Script(quotas=quotas).alarms() == ["quota_low"]


def test_counts_survive_a_restart_and_end_with_the_day(tmp_path):
    path, day = tmp_path / "quota.json", ["2021-10-15"]
    for _ in range(3):
        Quotas(path, friday).spend("x")
    quotas = Quotas(path, lambda: day[0])
    assert quotas.used("x") == 3
    day[0] = "2021-10-16"
    assert quotas.used("x") == 0


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff\0\0",
        b"[]",
        FIXTURE.read_bytes()[:40],
        b'{"version":2}',
        b'{"version":1,"day":"2021-10-15","sessions":{"x":-5}}',
        b'{"deep":' + b"[" * 100_000,
    ],
    ids=lambda content: repr(content[:16]),
)
def test_a_corrupt_file_raises_an_alarm_and_is_replaced(tmp_path, content):
    path = tmp_path / "quota.json"
    path.write_bytes(content)
    quotas = Quotas(path, friday)
    assert Script(quotas=quotas).alarms() == ["quota_store"]
    quotas.spend("x")
    assert Quotas(path, friday).used("x") == 1


def test_on_a_full_disk_the_old_file_stays_and_counting_goes_on_until_there_is_room(tmp_path):
    path = tmp_path / "quota.json"
    quotas = Quotas(path, friday)
    quotas.spend("x")
    path.with_suffix(".new").symlink_to("/dev/full")
    quotas.spend("x")
    assert "No space left" in quotas.trouble
    assert (quotas.used("x"), Quotas(path, friday).used("x")) == (2, 1)
    path.with_suffix(".new").unlink()
    quotas.retry_saving()
    assert (quotas.trouble, Quotas(path, friday).used("x")) == ("", 2)
