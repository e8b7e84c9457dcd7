"""`gtpd init`: a starting configuration, and the systemd files for this installation."""

import os
import shlex
import sys
import sysconfig
from importlib import resources
from pathlib import Path

from gtpd.errors import InputError

DESTINATIONS = {
    "gtpd.toml": "/etc/gtpd/gtpd.toml",
    "gtpd.service": "/etc/systemd/system/gtpd.service",
    "gtpd.sysusers.conf": "/etc/sysusers.d/gtpd.conf",
    "gtpd.sysctl.conf": "/etc/sysctl.d/60-gtpd.conf",
}
_HIDDEN_FROM_THE_UNIT = ("/home", "/root", "/tmp", "/var/tmp")


def write_starting_files(folder: Path, overwrite: bool) -> None:
    if not overwrite:
        for name in DESTINATIONS:
            if os.path.lexists(folder / name):
                raise InputError(f"{folder / name} exists; choose another folder, or add --force to replace it")
    folder.mkdir(parents=True, exist_ok=True)
    scripts = sysconfig.get_path("scripts").replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    for name in DESTINATIONS:
        text = resources.files("gtpd.daemon.templates").joinpath(name).read_text()
        (folder / name).write_text(text.replace("/opt/gtpd/bin", scripts))


def installation_commands(folder: Path) -> list[str]:
    copies = [
        f"install -Dm644 {shlex.quote(str(folder / name))} {destination}"
        for name, destination in DESTINATIONS.items()
        if (folder / name).absolute() != Path(destination)
    ]
    return [*copies, "systemd-sysusers", "sysctl --system", "gtpd doctor", "systemctl enable --now gtpd"]


def hidden_part() -> Path | None:
    """A part of this installation that the unit's sandbox would not see."""
    parts = (Path(sys.prefix), Path(sys.executable).resolve(), Path(__file__).parents[1])
    return next((part for part in parts if any(map(part.is_relative_to, _HIDDEN_FROM_THE_UNIT))), None)
