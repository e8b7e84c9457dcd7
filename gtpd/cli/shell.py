"""What both programs share: their Typer settings, --version, --config, and errors as one sentence."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, NoReturn

import orjson
import typer

from gtpd import __version__
from gtpd.errors import GtpdError
from gtpd.text import escape_controls, printable


def _print_version(context: typer.Context, wanted: bool) -> None:
    if wanted:
        print(context.find_root().info_name, __version__)
        raise typer.Exit


VersionOption = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
]
ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", readable=False, help="The configuration file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]
DEFAULT_CONFIG = Path("/etc/gtpd/gtpd.toml")


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def print_json(value: object) -> None:
    """One line, flushed only when the buffer is full or the command ends."""
    sys.stdout.buffer.write(escape_controls(orjson.dumps(value, option=orjson.OPT_APPEND_NEWLINE)))


def print_json_lines(values: Iterable[object]) -> None:
    for value in values:
        print_json(value)


def say(sentence: str) -> None:
    """Progress, kept apart from the command's output."""
    print(printable(sentence), file=sys.stderr, flush=True)


def warn(sentence: str) -> None:
    say(f"warning: {sentence}")


def run_app(app: typer.Typer, program: str) -> None:
    try:
        try:
            app(prog_name=program)
        finally:
            sys.stdout.flush()
    except GtpdError as error:
        _fail(program, str(error), error.exit_status)
    except BrokenPipeError:
        _discard_output()
        sys.exit(1)
    except OSError as error:
        _discard_output()
        _fail(program, f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error), 1)
    except MemoryError:
        _fail(program, "out of memory", 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _fail(program: str, sentence: str, exit_status: int) -> NoReturn:
    say(f"{program}: {sentence}")
    sys.exit(exit_status)


def _discard_output() -> None:
    """Python flushes again at exit, and would report the same failure with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
