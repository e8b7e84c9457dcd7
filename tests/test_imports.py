"""Imports point one way. Cimports, .pxd files and imports inside functions count like any other."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LEAVES = {"__init__", "errors", "text", "sockets"}
"""Every part may use these."""

MAY_IMPORT = {
    "wire": set(),
    "shm": set(),
    "config": set(),
    "engine": {"wire", "shm"},
    "actors": {"config"},
    "recovery": {"wire", "config", "actors"},
    "refdata": {"config", "actors"},
    "gateways": {"config", "actors", "recovery"},
    "channel": {"wire", "shm", "config", "engine", "actors", "recovery"},
    "capture": {"wire", "shm", "config", "engine", "channel"},
    "client": {"wire", "shm", "config", "capture", "refdata"},
    "publish": {"wire", "shm", "config", "actors", "client"},
    "daemon": {"wire", "shm", "config", "actors", "channel", "gateways", "refdata"},
    # The simulator is the oracle, so it shares nothing with the engine.
    "sim": {"wire", "config", "capture", "gateways", "refdata"},
}
MAY_IMPORT["cli"] = set(MAY_IMPORT)
MAY_IMPORT["__main__"] = {"cli"}
# Nothing imports a process's entry point, so it may join parts that must not know each other.
ENTRY_POINTS = {"gtpd/refdata/__main__.py": {"client"}}

_CIMPORT = re.compile(r"^\s*(?:from\s+(\S+)\s+)?cimport\s+(\([^)]*\)|.*)", re.MULTILINE)


def imported_names(path, source):
    if path.suffix == ".pxd":
        statements = _CIMPORT.findall(source)
        source = "\n".join(
            f"from {module} import {names}" if module else f"import {names}" for module, names in statements
        )
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.parts[: -node.level] if node.level else ()
            yield from (".".join(filter(None, [*package, node.module, alias.name])) for alias in node.names)


def breaches(path, source):
    """The names that this file must not import. `path` is relative to the repository."""
    part = Path(path.parts[1]).stem
    allowed = LEAVES | {part, "__version__"} | MAY_IMPORT.get(part, set()) | ENTRY_POINTS.get(path.as_posix(), set())
    names = (name.removeprefix("cython.cimports.").split(".") for name in imported_names(path, source))
    return [
        ".".join(name)
        for name in names
        if name[0] in ("tests", "tools") or (name[0] == "gtpd" and not allowed.issuperset(name[1:2]))
    ]


def sources():
    return sorted(path.relative_to(ROOT) for path in (ROOT / "gtpd").rglob("*") if path.suffix in (".py", ".pxd"))


def test_no_file_imports_against_the_direction():
    found = {str(path): breaches(path, (ROOT / path).read_text()) for path in sources()}
    assert {path: names for path, names in found.items() if names} == {}


def test_every_part_has_a_place_and_the_directions_have_no_cycle():
    assert {Path(path.parts[1]).stem for path in sources()} == LEAVES | set(
        TopologicalSorter(MAY_IMPORT).static_order()
    )


@pytest.mark.parametrize(
    ("path", "source", "name"),
    [
        ("gtpd/wire/x.py", "import gtpd.shm.format", "gtpd.shm.format"),
        ("gtpd/client/x.py", "def later():\n    from gtpd import daemon", "gtpd.daemon"),
        ("gtpd/daemon/x.py", "from ..sim import feed", "gtpd.sim.feed"),
        ("gtpd/shm/x.py", "from cython.cimports.gtpd.engine.ring import Ring", "gtpd.engine.ring.Ring"),
        (
            "gtpd/engine/x.pxd",
            "from gtpd.channel.receiver cimport (\n    Receiver,\n)",
            "gtpd.channel.receiver.Receiver",
        ),
        ("gtpd/shm/x.pxd", "cimport cython\ncimport gtpd.engine.parts as parts", "gtpd.engine.parts"),
        ("gtpd/text.py", "from gtpd.config import Config", "gtpd.config.Config"),
        ("gtpd/cli/x.py", "from tests.support import daemon", "tests.support.daemon"),
    ],
)
def test_each_way_of_writing_an_import_is_seen(path, source, name):
    assert breaches(Path(path), source) == [name]
