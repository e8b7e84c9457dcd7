"""The gtpd command. Each subcommand imports what it needs when it runs, so that all of them start fast."""

from gtpd.cli import captures, demo, gateways, keygen, refdata, service, sim
from gtpd.cli.shell import VersionOption, new_app, run_app

app = new_app("Market-data feed handler for the Group Ticker Plant (GTP) and MITCH protocols.")


@app.callback()
def options(version: VersionOption = False) -> None:
    pass


app.command()(demo.demo)
app.command()(service.run)
app.command()(service.check)
app.command()(service.doctor)
app.command()(service.init)
app.command()(keygen.keygen)


app.command()(captures.decode)
app.command()(captures.books)
app.command()(captures.export)
app.command()(captures.record)
app.command()(sim.sim)
app.add_typer(refdata.app, name="refdata")
app.command()(gateways.reports)
app.command()(gateways.sim_gateway)


def main() -> None:
    run_app(app, "gtpd")
