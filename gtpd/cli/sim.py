"""gtpd sim: its options. The work is in sim_modes.py, which is imported only when the command runs."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gtpd.errors import InputError

_CHANCE = "The chance, 0 to 1, that a datagram"


def sim(
    dialect: Annotated[str, Option(metavar="D", help="gtp-lseg, gtp-milan or mitch.")] = "gtp-lseg",
    service: Annotated[
        str, Option(metavar="S", help="l2i, l1, mbo, mbp, indices, announcements, post-trade or analytics.")
    ] = "l2i",
    group: Annotated[str, Option(metavar="LETTER", help="The market data group.")] = "H",
    seed: Annotated[int, Option(metavar="N", help="Equal seeds give equal markets.")] = 1,
    instruments: Annotated[int, Option(metavar="N", help="How many instruments trade.")] = 8,
    rate: Annotated[float, Option(metavar="N", help="Trader actions a second, on each channel.")] = 1000,
    seconds: Annotated[
        float | None, Option(metavar="N", help="The length of the day. Default: until stopped; 10 for a capture.")
    ] = None,
    loss: Annotated[float, Option(metavar="P", help=f"{_CHANCE} is lost on one line.")] = 0,
    gaps: Annotated[bool, Option("--gaps", help="Let --loss take a message from both lines.")] = False,
    duplication: Annotated[float, Option(metavar="P", help=f"{_CHANCE} comes twice.")] = 0,
    reordering: Annotated[float, Option(metavar="P", help=f"{_CHANCE} is held back up to 0.5 ms.")] = 0,
    junk: Annotated[float, Option(metavar="P", help=f"{_CHANCE} has a malformed twin.")] = 0,
    delay_ms: Annotated[float, Option(metavar="MS", help="How far line B runs behind line A.")] = 0,
    lite: Annotated[str, Option(metavar="plain|compressed", help="Serve GTP Lite in place of the lines.")] = "",
    capture: Annotated[Path | None, Option(metavar="FILE", help="Write a pcap or pcapng, and send nothing.")] = None,
    books: Annotated[Path | None, Option(metavar="FILE", help="Write the true books at the end.")] = None,
    refdata: Annotated[Path | None, Option(metavar="DIR", help="Write matching reference files.")] = None,
    write_config: Annotated[
        Path | None, Option(metavar="FILE", help="Write the matching configuration here, not to standard output.")
    ] = None,
    config: Annotated[
        Path | None, Option("--config", "-c", metavar="FILE", help="Be the exchange for this daemon configuration.")
    ] = None,
    allow_network: Annotated[
        bool, Option("--allow-network", help="Let --config name multicast groups and other hosts.")
    ] = False,
    play: Annotated[Path | None, Option(metavar="CAPTURE", help="Send this capture instead of a market.")] = None,
    speed: Annotated[float, Option(metavar="X", help="The pace of --play; 0 is flat out.")] = 1,
    wait: Annotated[float, Option(metavar="SECONDS", help="Wait before sending, for a daemon to start.")] = 0,
) -> None:
    """Run the simulated exchange on loopback, write a capture, or play one back."""
    _check_range(0, 1, loss=loss, duplication=duplication, reordering=reordering, junk=junk)
    _check_range(0, 1_000_000, rate=rate, speed=speed, seed=seed, wait=wait, seconds=seconds or 0)
    _check_range(0, 60_000, delay_ms=delay_ms)
    if speed and speed < 0.001:
        raise InputError("--speed must be 0 or at least 0.001")
    _check_apart("--play", play, capture=capture, books=books, refdata=refdata, lite=lite, seconds=seconds)
    _check_apart("--play", play, loss=loss, duplication=duplication, reordering=reordering, junk=junk)
    _check_apart("--config", config, write_config=write_config, lite=lite)
    _check_apart("--capture", capture, lite=lite)
    _check_distinct(capture=capture, books=books, write_config=write_config, config=config, play=play)

    from gtpd.cli import sim_modes
    from gtpd.sim.channel import ChannelSpec
    from gtpd.sim.lines import LineFaults

    market = ChannelSpec(
        dialect=dialect,
        service=service,
        group=group.upper(),
        seed=seed,
        instruments=instruments,
        name="sim",
        rate=rate,
        line_a=LineFaults(loss, duplication, reordering, junk),
        line_b=LineFaults(loss, duplication, reordering, junk, delay_ns=int(delay_ms * 1e6)),
        shared_losses=gaps,
        lite=lite,
    )
    run = sim_modes.Run(market, config, write_config, books, refdata)
    if play:
        run.play(play, speed, wait, allow_network)
    elif capture:
        run.record(capture, 10 if seconds is None else seconds)
    else:
        run.live(seconds, wait, allow_network)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_range(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise InputError(f"{_flag(name)} must be from {low:,} to {high:,}, not {value}")


def _check_apart(flag: str, given: object, **others: object) -> None:
    for name, value in others.items():
        if given and value:
            raise InputError(f"{_flag(name)} does not go with {flag}; leave one out")


def _check_distinct(**paths: Path | None) -> None:
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path and (other := seen.setdefault(path.resolve(), name)) != name:
            raise InputError(f"{_flag(other)} and {_flag(name)} both name {path}; give each its own file")
