"""The [daemon] and [metrics] tables, and the names of the files in run_dir."""

import os
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gtpd.config.values import Table, split_address
from gtpd.sockets import unix_address


class DaemonConfig(Table, frozen=True):
    run_dir: Path = Path("/run/gtpd")
    state_dir: Path = Path("/var/lib/gtpd")
    admin_group: str = ""
    hang_seconds: Annotated[float, Meta(ge=2, le=3600)] = 10.0
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def admin_socket(self) -> Path:
        return self.run_dir / "admin.sock"

    def segment_path(self, channel: str) -> Path:
        return self.run_dir / f"{channel}.seg"

    def socket_path(self, name: str) -> Path:
        return self.run_dir / f"{name}.sock"

    def endpoint(self, name: str) -> str:
        """The ZeroMQ address of `socket_path(name)`, for use in this process only."""
        return "ipc://" + unix_address(os.fspath(self.socket_path(name)))


class MetricsConfig(Table, frozen=True):
    listen: str = "127.0.0.1:9841"

    def __post_init__(self) -> None:
        split_address(self.listen)
