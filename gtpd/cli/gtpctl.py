"""The gtpctl command. Subcommands find the admin socket's path in `context.obj`; run_dir is its parent."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gtpd.cli import control, market, refdata_master
from gtpd.cli.shell import VersionOption, new_app, run_app

app = new_app("Inspect and control a running gtpd.")


@app.callback()
def options(
    context: typer.Context,
    socket: Annotated[
        Path,
        typer.Option(
            "--socket", "-s", envvar="GTPD_SOCKET", metavar="PATH", readable=False, help="The admin socket, or run_dir."
        ),
    ] = Path("/run/gtpd/admin.sock"),
    version: VersionOption = False,
) -> None:
    context.obj = socket / "admin.sock" if os.path.isdir(socket) else socket


app.command()(control.status)
app.command()(control.top)
app.command()(control.failover)
app.command()(control.resync)
app.command()(control.reload)
app.command()(market.books)
app.command()(market.book)
app.command()(market.statistics)
app.command()(market.indices)
app.command()(market.announcements)


app.command()(refdata_master.instrument)
app.command()(refdata_master.instruments)


def main() -> None:
    run_app(app, "gtpctl")


if __name__ == "__main__":
    main()
