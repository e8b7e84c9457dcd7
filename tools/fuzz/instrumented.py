"""A copy of the project under build/, with its compiled modules built under AddressSanitizer and UBSan."""

import filecmp
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# CPython builds extensions with -fwrapv, which would hide signed overflow from UBSan.
_SANITIZE = "-g1 -fno-wrapv -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all"
_COPIED = ("gtpd", "tests", "tools", "etc", "setup.py", "pyproject.toml", "README.md")


def toolchain(compiler: str, more_flags: str) -> dict[str, str]:
    return {"CC": compiler, "LDSHARED": f"{compiler} -shared", "GTPD_CFLAGS": f"{_SANITIZE} {more_flags}"}


def build(tree: Path, tools: dict[str, str]) -> None:
    """Brings the copy up to date. Only what has changed is compiled again."""
    _mirror(tree)
    stamp, settings = tree / "build" / "settings", repr(tools)
    if not stamp.exists() or stamp.read_text() != settings:
        shutil.rmtree(tree / "build", ignore_errors=True)
        stamp.parent.mkdir()
        stamp.write_text(settings)
    print(f"Compiling under the sanitizers in {tree.relative_to(ROOT)}; the first time takes minutes.", flush=True)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    if subprocess.run(command, cwd=tree, env=os.environ | tools).returncode:
        sys.exit(f"The build in {tree} failed.")


def environment_for(tree: Path, tools: dict[str, str], runtime: str) -> dict[str, str]:
    """Python itself is not instrumented, so the runtime is preloaded, and its small objects must come from malloc."""
    return {
        **os.environ,
        **tools,
        "LD_PRELOAD": runtime,
        "PYTHONPATH": str(tree),
        "PYTHONMALLOC": "malloc",
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=32:abort_on_error=1",
        "UBSAN_OPTIONS": "print_stacktrace=1:abort_on_error=1",
    }


def _sources(top: Path) -> set[Path]:
    found = (path for name in _COPIED for path in (top / name, *(top / name).rglob("*")))
    return {path.relative_to(top) for path in found if path.is_file() and path.suffix not in (".so", ".pyc")}


def _mirror(tree: Path) -> None:
    wanted = _sources(ROOT)
    for gone in _sources(tree) - wanted:
        (tree / gone).unlink()
    for path in wanted:
        if not (tree / path).exists() or not filecmp.cmp(ROOT / path, tree / path, shallow=False):
            (tree / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / path, tree / path)
    # A module that is no longer compiled would be hidden by its old library.
    for library in (tree / "gtpd").rglob("*.so"):
        if not library.with_name(library.name.partition(".")[0] + ".pxd").exists():
            library.unlink()
