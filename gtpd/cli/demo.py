"""gtpd demo: the simulated exchange, the real daemon and a live view, with faults that heal and a final check."""

import signal
from typing import Annotated

from typer import Option

from gtpd.errors import InputError

_MAX_SECONDS = 86_400


def demo(
    seconds: Annotated[float, Option(metavar="N", help="How long to trade; longer if a fault is still healing.")] = 20,
    unicast: Annotated[
        bool, Option("--unicast", help="Use unicast on loopback even where multicast would do.")
    ] = False,
) -> None:
    """Run a simulated exchange and the daemon, inject faults, and check every book against the exchange's."""
    if not 0 <= seconds <= _MAX_SECONDS:
        raise InputError(f"--seconds must be from 0 to {_MAX_SECONDS:,}, not {seconds}")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    # Only a process with one thread can change its namespace, so this comes before the other imports.
    from gtpd.sim.namespace import enter_private_network, private_network_allowed

    multicast = not unicast and private_network_allowed()
    if multicast:
        enter_private_network()

    from gtpd.cli.demo_show import run_show

    run_show(seconds, multicast)
