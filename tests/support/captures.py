"""Small captures with a story, and the capture commands run on them."""

import json
import os
import resource
from pathlib import Path

from typer.testing import CliRunner

from gtpd.capture.writer import writer_for
from gtpd.cli.gtpd import app
from gtpd.wire import load_dialect
from gtpd.wire.units import pack_unit

SAMPLES = Path(__file__).parents[1] / "data/captures"
A, B, C, D = [(f"239.192.{number}.1", 60200) for number in range(4)]
GTP = load_dialect("gtp-lseg")
START_NS = 1_700_000_000 * 10**9


def order(number, **fields):
    """A buy order for one share, whose id is its number."""
    usual = {
        "order_id": number,
        "side": "B",
        "size": 10**8,
        "price": 10**8,
        "instrument": 7,
        "venue": 1,
        "book_type": 3,
    }
    return GTP.encode("add_order", **usual | fields)


def orders(first, count=1, group="H", **fields):
    """A unit of orders numbered as their messages are."""
    return pack_unit(group, first, [order(number, **fields) for number in range(first, first + count)])


def write_capture(path, datagrams, step_ns=10_000):
    """`datagrams` are (destination, payload), or a number of nanoseconds for which nothing happens."""
    now = START_NS
    with path.open("wb") as file:
        writer = writer_for(path, file)
        for datagram in datagrams:
            now += datagram if isinstance(datagram, int) else step_ns
            if not isinstance(datagram, int):
                writer.write(now, *datagram)
    return path


def write_config(path, **channels):
    """Each channel is its lines' destinations, then any further lines of TOML."""
    text = ""
    for name, parts in channels.items():
        text += f'[[channel]]\nname = "{name}"\n'
        for line, part in zip("abcdef", parts, strict=False):
            setting = isinstance(part, str)
            text += (
                f"{part}\n" if setting else f'line_{line} = {{ address = "{part[0]}:{part[1]}", interface = "lo" }}\n'
            )
    path.write_text(text)
    return path


def run(*arguments):
    """Runs a command in this process. Its errors are raised."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def small_disk(size):
    """Options for a subprocess whose writes fail past that size. Python would leave cut bytecode files behind."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
    }


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
