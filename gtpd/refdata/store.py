"""The verified days under state_dir: a folder a day, which appears whole or not at all."""

import fcntl
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

from gtpd.errors import InputError
from gtpd.refdata.reader import DailyFile, read_file
from gtpd.refdata.schema import PREFIXES, day_in_name, file_name

FORMAT_VERSION = 1


class Store:
    def __init__(self, state_dir: Path) -> None:
        self.root = state_dir / "refdata" / f"v{FORMAT_VERSION}"

    def folder(self, day: date) -> Path:
        return self.root / f"{day:%Y%m%d}"

    def days(self) -> list[date]:
        """Newest first."""
        try:
            names = os.listdir(self.root)
        except FileNotFoundError:
            return []
        days = (day_in_name(name) for name in names if re.fullmatch(r"[0-9]{8}", name))
        return sorted(filter(None, days), reverse=True)

    def read(self, day: date) -> Iterator[DailyFile]:
        """The day's files one at a time, each checked against its checksum again."""
        paths = [self.folder(day) / file_name(kind, day) for kind in PREFIXES]
        present = [path for path in paths if path.exists() or Path(f"{path}.md5").exists()]
        if not present:
            raise InputError(f"{self.folder(day)} holds no files")
        return map(read_file, present)

    def newest_intact(self) -> date | None:
        for day in self.days():
            with suppress(InputError):
                if sum(map(len, self.read(day))):
                    return day
        return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The daemon and `gtpd refdata fetch` take turns."""
        self.root.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.root, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            self._recover()
            yield
        finally:
            os.close(descriptor)

    @contextmanager
    def staging(self) -> Iterator[Path]:
        folder = self.root / ".staging"
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def install(self, staged: Path, day: date) -> None:
        for path in (*staged.iterdir(), staged):
            _sync(path)
        folder = self.folder(day)
        if folder.exists():
            folder.rename(f"{folder}.replaced")
        try:
            staged.rename(folder)
            _sync(self.root)
        finally:
            self._recover()

    def prune(self, keep_days: int, spare: date | None = None) -> None:
        for day in self.days()[keep_days:]:
            if day != spare:
                shutil.rmtree(self.folder(day).rename(f"{self.folder(day)}.pruned"))

    def _recover(self) -> None:
        """Finishes or undoes what a killed process left half done."""
        for replaced in self.root.glob("*.replaced"):
            if replaced.with_suffix("").exists():
                shutil.rmtree(replaced)
            else:
                replaced.rename(replaced.with_suffix(""))
        for leftover in (*self.root.glob(".staging"), *self.root.glob("*.pruned")):
            shutil.rmtree(leftover)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
