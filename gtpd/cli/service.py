"""gtpd run, check, doctor and init."""

import signal
import sys
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from gtpd.cli.shell import DEFAULT_CONFIG, ConfigOption, JsonOption, warn
from gtpd.text import printable


def run(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the daemon in the foreground."""
    # Until the supervisor has its own handlers, there is nothing to stop or reload.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from gtpd.daemon.supervisor import run_daemon

    run_daemon(config)


def check(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Validate a configuration, without touching the network."""
    from gtpd.config import load_config
    from gtpd.daemon import preflight

    loaded = load_config(config)
    preflight.check_channels(loaded)
    for sentence in preflight.doubts(loaded):
        warn(sentence)
    for sentence in preflight.unreadable_secrets(loaded):
        warn(f"{sentence}; the daemon needs it there or as a systemd credential")
    print(f"{printable(config)} is valid: channels {len(loaded.channels)}, gateways {len(loaded.gateways)}")


def doctor(
    config: ConfigOption = DEFAULT_CONFIG,
    seconds: Annotated[
        float | None, typer.Option(min=0.01, max=3600, help="How long to listen.  [default: three heartbeats]")
    ] = None,
    host_only: Annotated[bool, typer.Option("--host-only", help="Skip the connectivity test; send nothing.")] = False,
    json: JsonOption = False,
) -> None:
    """Check this host, then run the exchange's connectivity test."""
    from gtpd.cli.findings import report_findings
    from gtpd.config import load_config
    from gtpd.daemon import preflight
    from gtpd.daemon.doctor import connectivity, host, network

    loaded, kernel = load_config(config), host.Kernel()
    preflight.check_channels(loaded)
    sections = {
        "Network": chain(network.check_network(loaded), host.check_buffers(loaded, kernel)),
        "Host": chain(host.check_cpus(loaded, kernel), host.check_memory(loaded), host.check_secrets(loaded)),
    }
    if not host_only:
        sections["Exchange"] = chain(connectivity.check_lines(loaded, seconds), connectivity.check_gateways(loaded))
    report_findings(sections, "" if host_only else connectivity.HOURS, json)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write the files.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write a starting configuration and the systemd files."""
    from gtpd.daemon import scaffold

    scaffold.write_starting_files(folder, force)
    if hidden := scaffold.hidden_part():
        warn(
            f"the unit's sandbox hides {hidden}; install gtpd and its Python under /opt or /usr to run it as a service"
        )
    print(f"Wrote {printable(folder / 'gtpd.toml')} and three files for systemd. Edit it; then, as root:\n")
    for command in scaffold.installation_commands(folder):
        print(" ", printable(command))
