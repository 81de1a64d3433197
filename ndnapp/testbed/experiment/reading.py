"""Reading an experiment's file, or the record of a run, and expanding its sweep."""

import copy
import hashlib
import itertools
import json
import math
import os
import platform
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

import ndnapp
from ndnapp.base.errors import InputError
from ndnapp.exchange.text import parse_toml, read_text
from ndnapp.testbed.experiment.settings import MOST_RUNS, Settings, all_keys, meant

RECORD, _INPUTS, _FORMAT = "record.json", "inputs", 1
_MOST_BYTES = 1_000_000
_BESIDE_A_SHAPEFILE = ".dbf", ".shx", ".prj", ".cpg"


class Point(NamedTuple):
    """One combination of the swept values."""

    values: Mapping[str, Any]
    settings: Settings


class _Record(msgspec.Struct):
    format: int
    experiment: dict[str, Any]
    files: dict[str, str]
    forwarder: str


@dataclass(frozen=True)
class Experiment:
    path: Path
    written: Mapping[str, Any]
    copies: Mapping[str, str] = field(default_factory=dict)  # Of a record: where it keeps each input.
    forwarder: str | None = None  # Of a record.

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, "the experiment", _MOST_BYTES)
        try:
            if not text.lstrip().startswith("{"):
                return cls(path, parse_toml(text))
            record = msgspec.json.decode(text, type=_Record)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            raise InputError(f"cannot read the experiment {path}: {error}") from None
        if record.format != _FORMAT:
            raise InputError(f"{path} is the record of a later release; upgrade ndnapp to repeat it")
        return cls(path, record.experiment, record.files, record.forwarder)

    def file(self, name: str) -> Path:
        return self.path.parent / self.copies.get(name, name)

    def points(self) -> list[Point]:
        fixed = {key: value for key, value in self.written.items() if key != "sweep"}
        try:
            sweep = dict(_swept(self.written.get("sweep", {})))
            if math.prod(map(len, sweep.values())) > MOST_RUNS:
                raise InputError(f"the sweep has more than {MOST_RUNS:,} combinations")
            chosen = (dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values()))
            return [Point(values, _settings(fixed, values)) for values in chosen]
        except InputError as error:
            raise InputError(f"cannot use {self.path}: {error}") from None

    def keep_record(self, folder: Path, forwarder: str, facts: Mapping[str, object]) -> None:
        """With a copy of each input, so that the folder alone repeats the run."""
        named = ((s.network.file, s.offices.file, s.calls.table) for _, s in self.points())
        files = {}
        for number, name in enumerate(dict.fromkeys(filter(None, itertools.chain(*named))), 1):
            files[name] = f"{_INPUTS}/{number}/{self.file(name).name}"
            _copy_input(self.file(name), (folder / files[name]).parent)
        machine = {
            "python": platform.python_version(),
            "machine": platform.machine(),
            "cores": os.cpu_count(),
        }
        record = {
            "format": _FORMAT,
            "forwarder": forwarder,
            "experiment": self.written,
            "files": files,
            "ran_with": {
                "ndnapp": metadata.version("ndnapp"),
                "source": _source_digest(),
                **machine,
                **facts,
            },
        }
        (folder / RECORD).write_text(
            json.dumps(record, indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
        )


def _source_digest() -> str:
    """Two checkouts of one version may differ."""
    files = sorted(Path(ndnapp.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:16]


def _copy_input(source: Path, folder: Path) -> None:
    if not source.exists():  # A workbook, with its sheet after a #.
        source = source.with_name(source.name.partition("#")[0])
    is_shapefile = source.suffix.lower() == ".shp"
    beside = (each for each in source.parent.iterdir() if is_shapefile and each.stem == source.stem)
    folder.mkdir(parents=True, exist_ok=True)
    for each in (source, *(each for each in beside if each.suffix.lower() in _BESIDE_A_SHAPEFILE)):
        if each.is_file() and (folder / each.name).resolve() != each.resolve():
            shutil.copyfile(each, folder / each.name)


def _swept(table: object, above: str = "") -> Iterator[tuple[str, list[Any]]]:
    """A dotted key means the same with quotes and without."""
    if not isinstance(table, dict):
        raise InputError(f"the sweep of {above or 'anything'} must be a list with at least one value")
    for key, value in table.items():
        name = f"{above}.{key}" if above else key
        yield from [(name, value)] if isinstance(value, list) and value else _swept(value, name)


def _settings(fixed: dict[str, Any], values: Mapping[str, Any]) -> Settings:
    written = copy.deepcopy(fixed)
    for name, value in values.items():
        *above, last = name.split(".")
        table: Any = written
        try:
            for key in above:
                table = table[int(key)] if isinstance(table, list) else table.setdefault(key, {})
            table[int(last) if isinstance(table, list) else last] = value
        except (ValueError, IndexError, TypeError, AttributeError):
            raise InputError(f"the sweep names {name}, and the file has no such place") from None
    try:
        return msgspec.convert(written, Settings)
    except msgspec.ValidationError as error:
        raise InputError(_in_our_words(str(error))) from None


def _in_our_words(complaint: str) -> str:
    said, _, place = complaint.partition(" - at ")
    place = place.strip("`").removeprefix("$").lstrip(".")
    if key := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", said, re.DOTALL):
        name = f"{place}.{key[2]}" if place else key[2]
        return (
            f"{name} is an unknown key{meant(name, all_keys())}"
            if "unknown" in key[1]
            else f"{name} is missing"
        )
    return (
        f"{place}: {said}".replace("`", "")
        .replace(" | null", "")
        .replace("Invalid enum value", "there is no choice called")
    )
