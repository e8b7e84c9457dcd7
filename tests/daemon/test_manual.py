import ast
import re
from pathlib import Path

import pytest
from msgspec import inspect

from gtpd.config import Config, load_config

ROOT = Path(__file__).parents[2]
PAGES = {"publisher": "zeromq.md", "refdata": "reference-data.md", "gateway": "gateways.md"}
TABLES = {field.encode_name: field.type for field in inspect.type_info(Config).fields}


def keys_of(kind):
    if isinstance(kind, inspect.StructType):
        return {key for field in kind.fields for key in (field.encode_name, *keys_of(field.type))}
    members = [kind.item_type] if isinstance(kind, inspect.CollectionType) else getattr(kind, "types", ())
    return {key for member in members for key in keys_of(member)}


def strings_in(node):
    return {each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)}


def alarm_codes():
    """Found where alarms are made: as a first argument, first in a pair inside `alarms`, or as a gateway's problem."""
    for path in (ROOT / "gtpd").rglob("*.py"):
        source = path.read_text()
        if path.match("gateways/*.py") or path.match("gateways/fix/*.py"):
            yield from (f"gateway_{code}" for code in re.findall(r'\.problem\("(\w+)"', source))
        for node in ast.walk(ast.parse(source if "Alarm(" in source else "")):
            if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).lower().endswith("alarm"):
                yield from strings_in(node.args[0]) - {"gateway_"}
            elif isinstance(node, ast.FunctionDef) and node.name == "alarms":
                pairs = (each.elt for each in ast.walk(node) if isinstance(each, ast.ListComp))
                yield from (code for pair in pairs if isinstance(pair, ast.Tuple) for code in strings_in(pair.elts[0]))


@pytest.mark.parametrize("table", TABLES)
def test_every_key_of_the_configuration_is_documented(table):
    page = (ROOT / "docs" / PAGES.get(table, "configuration.md")).read_text()
    keys = keys_of(TABLES[table])
    assert keys and {key for key in keys if not re.search(rf"`{key}[` ]|^#? ?{key} =", page, re.MULTILINE)} == set()


def test_the_runbook_has_an_entry_for_every_alarm_and_no_other():
    entries = re.findall(r"^\| `(\w+)`", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted(set(alarm_codes()))


def test_the_example_in_the_reference_is_valid(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.DOTALL)[1]
    (tmp_path / "gtpd.toml").write_text(example)
    assert load_config(tmp_path / "gtpd.toml").names == ["mta"]
