"""gtpd keygen: a CURVE key pair for the publisher or a subscriber."""

from pathlib import Path
from typing import Annotated

import typer


def keygen(file: Annotated[Path, typer.Argument(help="For the secret key. One that exists is kept.")]) -> None:
    """Make a CURVE key for the publisher or a subscriber, and print its public half."""
    from gtpd.client.keys import make_key, read_key

    public, _ = read_key(file) if file.exists() else make_key(file)
    print(public.decode())
