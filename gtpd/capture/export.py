"""Opens the output of an export. The file appears under its name only once it is complete."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from gtpd.capture.columns import Rows
from gtpd.capture.csv_export import CsvExport
from gtpd.errors import GtpdError, InputError
from gtpd.text import excerpt


class Export(Protocol):
    def write(self, rows: Rows) -> None: ...
    def close(self) -> None: ...
    def abandon(self) -> None: ...


@contextmanager
def open_export(path: Path, form: str | None = None) -> Iterator[Export]:
    """`form` is "parquet" or "csv"; by default it follows from the name. `-` is standard output, as CSV."""
    kind = _export_class(path, form)
    with _output(path) as file:
        export = kind(file)
        try:
            yield export
            export.close()
        except BaseException:
            export.abandon()
            raise


def _export_class(path: Path, form: str | None) -> Callable[[BinaryIO], Export]:
    chosen = (form or ("csv" if str(path) == "-" else path.suffix[1:])).lower()
    if chosen == "csv":
        return CsvExport
    if chosen not in ("parquet", "pq"):
        if form:
            raise InputError(f"there is no export format {excerpt(form)}; choose parquet or csv")
        raise InputError(f"cannot tell which format {path} is to have; end it in .parquet or .csv, or pass --format")
    try:
        from gtpd.capture.parquet_export import ParquetExport
    except ImportError:
        raise GtpdError("Parquet needs pyarrow; run `pip install pyarrow`, or export to a .csv file") from None
    return ParquetExport


@contextmanager
def _output(path: Path) -> Iterator[BinaryIO]:
    if str(path) == "-":
        yield sys.stdout.buffer
        return
    # A pipe or a device cannot be replaced by a finished file.
    direct = path.exists() and not path.is_file()
    target = path if direct else path.resolve()
    draft = path if direct else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        file = draft.open("wb" if direct else "xb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise GtpdError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if not direct:
            with suppress(OSError):
                draft.unlink()
