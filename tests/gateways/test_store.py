import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gtpd.gateways import StoreError
from gtpd.gateways.events import Entry
from gtpd.gateways.store import Journal, Store
from tests.support.gateways import FixRig, NativeRig

FORMATS = Path(__file__).parents[1] / "data" / "formats"


def test_a_fix_store_of_format_1_continues_its_session(tmp_path):
    shutil.copyfile(FORMATS / "gateway-fix-v1.db", tmp_path / "session.db")
    rig = FixRig(tmp_path)
    assert rig.log_on(sequence=4)[0].startswith("35=A|34=3|")
    rig.receive("35=8|34=5|97=Y|11=a|17=E2", "35=j|34=6|45=2|380=4")
    assert (rig.executions, b"\x0111=a\x01" in rig.journal[-1].request) == (["E1", "E2", ""], True)


def test_a_native_store_of_format_1_knows_where_to_recover_from(tmp_path):
    shutil.copyfile(FORMATS / "gateway-native-v1.db", tmp_path / "session.db")
    rig = NativeRig(tmp_path)
    rig.tick()
    assert (rig.core.complete_to(1), len(rig.journal)) == (5, 1)


def test_a_store_is_private_and_has_one_writer_and_one_owner(tmp_path):
    path = tmp_path / "new" / "s.db"
    with Store(path, "one"):
        assert {file.stat().st_mode & 0o077 for file in (path.parent, *path.parent.iterdir())} == {0}
        with pytest.raises(StoreError, match="in use by another session"):
            Store(path, "one")
    with pytest.raises(StoreError, match="belongs to 'one', not 'two'"):
        Store(path, "two")


@pytest.mark.parametrize(
    ("damage", "sentence"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 1", "not a gtpd session store"),
        ("DELETE FROM session", "lost its session row"),
        ("UPDATE session SET state = '[1'", "is damaged"),
        (None, "not a database"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_refused_and_left_as_it_is(tmp_path, damage, sentence):
    path = shutil.copyfile(FORMATS / "gateway-fix-v1.db", tmp_path / "session.db")
    if damage:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(damage)
    else:
        path.write_bytes(b"notes\n" * 1000)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=sentence):
        FixRig(tmp_path)
    assert path.read_bytes() == before


def test_pruning_takes_only_old_delivered_entries_and_numbers_go_on(tmp_path):
    with Store(tmp_path / "s.db", "me") as store:
        for number in range(1, 6):
            store.append(Entry(number, "report", number * 10, "primary", b"x"))
        store.commit(b"{}")
        store.delivered = 3
        assert (store.prune(before_ns=15), store.prune(before_ns=99)) == (1, 2)
        with Journal(tmp_path / "s.db") as reader:
            assert [entry.number for entry in reader.read(0)] == [4, 5]
        store.delivered = 5
        store.prune(before_ns=99)
    with Store(tmp_path / "s.db", "me") as store:
        assert (store.read(0), store.next_number) == ([], 6)
