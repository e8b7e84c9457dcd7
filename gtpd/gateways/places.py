"""Where the daemon keeps a gateway's store and sockets."""

from pathlib import Path

from gtpd.sockets import unix_address

LIVE = "live.sock"
JOURNAL = "journal.sock"


def store_path(state_dir: Path, name: str) -> Path:
    return state_dir / "gateways" / f"{name}.db"


def reports_directory(run_dir: Path, name: str) -> Path:
    return run_dir / f"{name}.reports"


def endpoint(directory: Path, socket: str) -> str:
    return "ipc://" + unix_address(directory / socket)
