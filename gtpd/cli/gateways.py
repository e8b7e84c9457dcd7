"""`gtpd reports` and `gtpd sim-gateway`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from gtpd.cli.shell import DEFAULT_CONFIG, ConfigOption
from gtpd.errors import InputError

_SIMULATED_CONFIG = """\
[daemon]
run_dir = "run"
state_dir = "state"

[[gateway]]
name = "{kind}"
kind = "{kind}"
comp_id = "{comp_id}"
password_file = "password"
primary = "{primary}"
alternate = "{alternate}"
secondary = "{secondary}"
"""


def reports(
    name: Annotated[str, typer.Argument(metavar="GATEWAY")],
    config: ConfigOption = DEFAULT_CONFIG,
    after: Annotated[int, typer.Option(min=0, max=2**62, metavar="N", help="Start after report N.")] = 0,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Ask the running daemon, and wait for more.")] = False,
) -> None:
    """Print a gateway's journalled reports, one JSON object a line."""
    from gtpd.config import load_config
    from gtpd.config.values import suggest
    from gtpd.gateways.places import store_path

    loaded = load_config(config)
    names = [gateway.name for gateway in loaded.gateways]
    if name not in names:
        raise InputError(f'{config} has no gateway "{name}"{suggest(name, names)}')
    daemon = loaded.daemon
    source = _live(name, daemon.run_dir, after) if follow else _stored(store_path(daemon.state_dir, name), after)
    for report in source:
        print(json.dumps(report, separators=(",", ":")), flush=follow)  # Escapes all but ASCII, unlike orjson.


def _live(name: str, run_dir: Path, after: int) -> Iterator[dict[str, Any]]:
    from gtpd.gateways.subscriber import ReportSubscriber

    with ReportSubscriber(name, run_dir, after) as subscriber:
        yield from subscriber


def _stored(path: Path, after: int) -> Iterator[dict[str, Any]]:
    from gtpd.gateways.publisher import describe
    from gtpd.gateways.store import Journal

    with Journal(path) as journal:
        while entries := journal.read(after):
            yield from map(describe, entries)
            after = entries[-1].number


def sim_gateway(
    folder: Annotated[Path, typer.Argument(help="A new folder, for a configuration that suits `gtpd run`.")],
    post_trade: Annotated[bool, typer.Option("--post-trade", help="Send trade reports, not drop copies.")] = False,
    count: Annotated[int, typer.Option(min=3, max=10**6, help="Reports to send.")] = 600,
    rate: Annotated[int, typer.Option(min=1, help="Reports a second.")] = 10,
) -> None:
    """Simulate a FIX gateway on loopback. The primary fails a third of the way through, the alternate at two thirds."""
    import signal

    from gtpd.sim.gateways import FixExchange

    if (folder / "gtpd.toml").exists() or (folder / "password").exists():
        raise InputError(f"{folder} already holds a configuration; name a new folder")
    with FixExchange(kind="post-trade" if post_trade else "drop-copy") as exchange:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "password").touch(mode=0o600)
        (folder / "password").write_text(exchange.password)
        text = _SIMULATED_CONFIG.format(kind=exchange.kind, comp_id=exchange.comp_id, **exchange.addresses)
        (folder / "gtpd.toml").write_text(text)
        print(f"Listening. Start the daemon with: gtpd run --config {folder / 'gtpd.toml'}", flush=True)
        exchange.play(count, {count // 3: "primary", 2 * count // 3: "alternate"}, rate)
        print(f"All {count} reports are made. Stop with Ctrl-C.", flush=True)
        signal.pause()
