"""YAML to plain data, with the line of every key, YAML 1.2's numbers, and bounds on size and nesting."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel import yaml

from dampc_ros.errors import Key, SettingError
from dampc_ros.storage.text import read_decoded

MAX_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_VALUES = 100_000

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.?(inf|nan)", re.IGNORECASE)
_TAGS = ("str", "int", "float", "seq", "map", "python/tuple")  # launch_ros writes lists as tuples
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


@dataclass(frozen=True)
class Document:
    """The data of a YAML file, and where each part of it stands."""

    data: Any
    lines: dict[Key, int]
    source: str

    def locate(self, error: SettingError) -> SettingError:
        """`error`, with this file's name and the line of its key or of the nearest key around it."""
        around = (error.key[:length] for length in range(len(error.key), 0, -1))
        line = next((self.lines[key] for key in around if key in self.lines), None)
        return SettingError(error.key, error.cause, self.source, line)


def parse_scalar(text: str) -> Any:
    """YAML 1.2's reading of a bare word: `1e-3` is a number, `010` is ten and `no` is a word."""
    number = text.replace("\u2212", "-").strip()
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number.replace(".", "") if number[-1].isalpha() else number)
    return _WORDS.get(text.lower(), text)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _DataBuilder:
    """Builds data from parser events, so that a bomb is refused before it is expanded."""

    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self.events, self.source = events, source
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def refuse(self, key: Key, cause: str, event: Any) -> SettingError:
        return SettingError(key, cause, self.source, _line(event))

    def value(self, event: Any, key: Key) -> Any:
        if len(key) > MAX_DEPTH:
            raise self.refuse(key[:1], f"nested deeper than the limit of {MAX_DEPTH} levels", event)
        self.lines.setdefault(key, _line(event))
        before = self.count
        self.count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(key, f"the alias *{event.anchor} has no finished anchor before it", event)
            result, size = self.anchors[str(event.anchor)]
            self.count += size
        else:
            result = self.content(event, key)
            if event.anchor:
                self.anchors[event.anchor] = (result, self.count - before)
        if self.count > MAX_VALUES:
            raise self.refuse(key[:1], f"more than the limit of {MAX_VALUES:,} values, aliases expanded", event)
        return result

    def content(self, event: Any, key: Key) -> Any:
        if event.tag and event.tag.rpartition(":")[2] not in _TAGS:
            raise self.refuse(key, f"the tag {event.tag} is not supported", event)
        if isinstance(event, yaml.ScalarEvent):
            return event.value if event.style or str(event.tag).endswith("str") else parse_scalar(event.value)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self.value(item, (*key, index)) for index, item in enumerate(self.members())]
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name in self.members():
            if not isinstance(name, yaml.ScalarEvent):
                raise self.refuse(key, "a key must be a plain name", name)
            inner = (*key, name.value)
            if name.value in mapping:
                raise self.refuse(inner, f"repeated key, first given on line {self.lines[inner]}", name)
            self.lines[inner] = _line(name)
            item = self.value(next(self.events), inner)
            if name.value == "<<" and isinstance(item, dict):
                merged |= item
            else:
                mapping[name.value] = item
        return merged | mapping

    def members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event


def parse_yaml(text: str, source: str) -> Document:
    """The one document in `text`."""
    # Text pasted from a web page or a word processor brings no-break spaces.
    events = yaml.YAML(typ="safe", pure=True).parse(text.replace("\u00a0", " "))
    builder = _DataBuilder(events, source)
    data = None
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                found = builder.value(event, ())
                if data is not None and found is not None:
                    raise builder.refuse((), "holds a second YAML document", event)
                data = data if found is None else found
    except yaml.error.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        tab = line and "\t" in "".join(text.split("\n")[line - 1 : line])
        cause = f"not valid YAML: {error.problem}" + (" (indent with spaces, not tabs)" if tab else "")
        raise SettingError((), cause, source, line) from None
    except yaml.error.YAMLError as error:
        raise SettingError((), f"not valid YAML: {str(error).splitlines()[0]}", source) from None
    return Document(data, builder.lines, source)


def read_yaml(path: Path) -> Document:
    """The one document in the file."""
    text, legacy = read_decoded(path, MAX_BYTES)
    document = parse_yaml(text, str(path))
    if legacy and not all(line.partition("#")[0].isascii() for line in text.split("\n")):
        logging.getLogger("dampc_ros").warning(
            "warning: %s is in a legacy code page, so its names may be misread: save it as UTF-8", path
        )
    return document
