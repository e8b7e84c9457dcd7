"""Reads the TOML file, and turns whatever is wrong with it into one sentence."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from gtpd.config.root import Config
from gtpd.config.values import suggest
from gtpd.errors import InputError
from gtpd.text import read_text

MAX_FILE_BYTES = 1 << 20
PLACEHOLDER = "FILL-IN"

Place = tuple[str | int, ...]

_TOML_WORDS = {
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
}


def load_config(path: Path | str) -> Config:
    """Validates the file alone: nothing is asked of the network, the interfaces or the CPUs."""
    path = Path(path)
    document = _read(path)
    try:
        _Reader(document, path.absolute().parent).walk(document, inspect.type_info(Config), ())
        return Config.from_plain(document)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(document, str(error))}") from None
    except (ValueError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_FILE_BYTES, "the configuration"))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} nests its lists and tables too deeply") from None


class _Reader:
    """Walks the document beside its schema, for the errors that deserve a suggestion, and anchors relative paths."""

    def __init__(self, document: dict[str, Any], directory: Path) -> None:
        self._document = document
        self._directory = directory

    def walk(self, value: Any, kind: inspect.Type, place: Place) -> None:
        if isinstance(value, str) and PLACEHOLDER in value:
            raise self._error(place, f"still says {PLACEHOLDER}; this file is a template to complete first")
        if isinstance(kind, inspect.Metadata):
            self.walk(value, kind.type, place)
        elif isinstance(kind, inspect.UnionType):
            for member in kind.types:
                self.walk(value, member, place)
        elif isinstance(kind, inspect.StructType) and isinstance(value, dict):
            self._table(value, kind, place)
        elif isinstance(kind, inspect.CollectionType) and isinstance(value, list):
            for index, item in enumerate(value):
                self.walk(item, kind.item_type, (*place, index))
        elif isinstance(kind, inspect.CollectionType) and isinstance(value, dict) and len(place) == 1:
            raise ValueError(f"write [[{place[0]}]] with double brackets, once for each {place[0]}")
        elif isinstance(kind, inspect.LiteralType) and isinstance(value, str) and value not in kind.values:
            raise self._error(place, f'"{value}" is not one of {", ".join(map(str, kind.values))}')

    def _table(self, table: dict[str, Any], kind: inspect.StructType, place: Place) -> None:
        fields = {field.encode_name: field.type for field in kind.fields}
        for key, value in table.items():
            if key not in fields:
                raise self._error(place, _unknown_key(key, list(fields)))
            self.walk(value, fields[key], (*place, key))
            if isinstance(value, str) and value and "\0" not in value and _names_a_path(key, fields[key]):
                table[key] = self._anchor(key, value)

    def _anchor(self, key: str, value: str) -> str:
        beside = os.path.join(self._directory, os.path.expanduser(value))
        if not key.endswith("_file"):
            return beside
        # The unit loads each file in credentials/ as gtpd_NAME. Outside the unit, root reads that folder itself.
        loaded = os.environ.get("CREDENTIALS_DIRECTORY")
        places = [os.path.join(loaded, name) for name in (value, f"gtpd_{value}")] if loaded else []
        places += [beside, os.path.join(self._directory, "credentials", value)]
        return next(filter(os.path.exists, places), beside)

    def _error(self, place: Place, sentence: str) -> ValueError:
        return ValueError(_where(self._document, place) + sentence)


def _names_a_path(key: str, kind: inspect.Type) -> bool:
    members = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    return key.endswith("_file") or key in ("folder", "known_hosts") or inspect.CustomType(Path) in members


def _unknown_key(key: str, known: list[str]) -> str:
    if f"{key}_file" in known:
        return f'"{key}" does not belong in this file; put it in a file of its own and name that in "{key}_file"'
    return f'unknown key "{key}"{suggest(key, known)}'


def _where(document: dict[str, Any], place: Place) -> str:
    """`("channel", 0, "line_a")` as `channel "mta", line_a: `."""
    words: list[str] = []
    value: Any = document
    for step in place:
        value = value[step] if isinstance(step, int) else value.get(step)
        if isinstance(step, str):
            words.append(f"[{step}]" if not words and isinstance(value, dict) else step)
        elif isinstance(value, dict):
            words[-1] += f' "{value["name"]}"' if isinstance(value.get("name"), str) else f" number {step + 1}"
    return ", ".join(words) + ": " if words else ""


def _explain(document: dict[str, Any], message: str) -> str:
    sentence, at, path = message.rpartition(" - at `$")
    if not at:
        sentence, path = message, ""
    place = tuple(key or int(index) for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", path))
    sentence = re.sub(r"^Object missing required field `(\w+)`", r"\1 is missing", sentence)
    if sentence.startswith("Expected "):
        sentence = "expected " + sentence.removeprefix("Expected ").replace(" | null", "")
        for name, words in _TOML_WORDS.items():
            sentence = sentence.replace(name, words)
    return _where(document, place) + sentence
