"""YAML as people write job files: any common encoding, no guessed types, bounded size.

A plain YAML loader turns the station ids `NO` and `010` into False and 8. Here every scalar stays
text until the schema says what it should be.
"""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from femgpd_dask.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 30
MAX_VALUES = 500_000

FREE_FORM = ("options", "parameters", "storage_options")
"""Keys whose content goes to other libraries, so that the schema cannot say what it should be."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NULLS = ("", "~", "null", "Null", "NULL")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?")


class _Unquoted(str):
    """A scalar that was written without quotes, and may stand for a number, a truth or nothing."""


def decode(content: bytes, where: str) -> str:
    """The text of a job file in UTF-8, UTF-16 or UTF-32."""
    if len(content) > MAX_BYTES:
        raise InputError(f"{where} is over {MAX_BYTES // 2**20} MB, the limit for a job file.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is None:
        # Comments are never used, so they may be in any code page.
        content = re.sub(rb"(?m)^[ \t]*#[^\r\n]*", b"", content.removeprefix(codecs.BOM_UTF8))
    try:
        text = content.decode(encoding or "utf-8").replace("\ufeff", "").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{where}, line {line}: this is not UTF-8 text. If it is a job file, save it as UTF-8."
        ) from None
    # Text that is pasted from a web page brings code fences, and no-break spaces around keys.
    text = re.sub(r"(?m)^```\w*", "", text)
    return re.sub(r"(?m)(^|[:,-])([ \xa0]+)", lambda gap: gap[1] + " " * len(gap[2]), text)


def parse(text: str, where: str) -> Any:
    """The document in `text`, as dicts, lists and text. Pass it through `plain` before use."""
    try:
        return _Builder(yaml.parse(text, _LOADER), where).document()
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a secret.
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = re.match(r" *\t", "".join(text.splitlines()[line : line + 1]))
        cause = (
            "indent with spaces, not tabs" if tabbed else f"{error.problem} {error.context or ''}"
        )
        raise InputError(f"{where}, line {line + 1}: not valid YAML: {cause.strip()}.") from None
    except yaml.YAMLError:
        raise InputError(f"{where} holds control characters, so it is not a job file.") from None


class _Builder:
    """Builds containers from the parser's events. An alias shares its anchor's object."""

    def __init__(self, events: Iterator[Any], where: str) -> None:
        self.events, self.where = events, where
        self.anchors: dict[str, Any] = {}
        self.merged = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.value(event, 0)) != "":
                documents.append(value)
                if len(documents) > 1:
                    raise self.error(event, "a job file holds one YAML document")
        return documents[0] if documents else None

    def value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self.error(event, f"nested more than {MAX_DEPTH} deep, which is the limit")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, "no anchor has this name; quote a value that starts with *")
            return self.anchors[str(event.anchor)]
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.error(event, "YAML tags are not read; quote a value that starts with !")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else _Unquoted(event.value.strip())
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.members()]
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for event in self.members():
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            if not isinstance(key, str):
                raise self.error(event, "a key must be text; quote a value that starts with {")
            if key in own:
                raise self.error(event, f"the key {key!r} is given twice")
            if key == "<<":
                for base in value if isinstance(value, list) else [value]:
                    inherited = self.mergeable(event, base) | inherited
            else:
                own[str(key)] = value
        return inherited | own

    def mergeable(self, event: Any, base: Any) -> dict[str, Any]:
        if not isinstance(base, dict):
            raise self.error(event, "<< merges mappings only")
        self.merged += len(base)
        if self.merged > MAX_VALUES:
            raise self.error(event, f"merges make over {MAX_VALUES:,} values, which is the limit")
        return base

    def error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.where}, line {event.start_mark.line + 1}: {cause}.")


def expanded(document: Any, where: str) -> Any:
    """A copy in built-in types, with aliases expanded, within the limits on size and nesting."""
    budget = iter(range(MAX_VALUES))

    def copy(value: Any, depth: int, free_form: bool) -> Any:
        if next(budget, None) is None:
            raise InputError(
                f"{where} has over {MAX_VALUES:,} values, counting each use of an alias, which is "
                "the limit."
            )
        if depth > MAX_DEPTH:
            raise InputError(f"{where} is nested more than {MAX_DEPTH} deep, which is the limit.")
        if isinstance(value, Mapping):
            return {
                key: None
                if _is_null(item)
                else copy(item, depth + 1, free_form or key in FREE_FORM)
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [copy(item, depth + 1, free_form) for item in value]
        if isinstance(value, _Unquoted):
            return _typed(str(value)) if free_form else str(value)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(document, 0, False)


def _is_null(value: Any) -> bool:
    return isinstance(value, _Unquoted) and value in _NULLS


def _typed(text: str) -> Any:
    """A truth or a number where the spelling leaves no doubt. `NO`, `ON` and `010` stay text."""
    if text.lower() in _TRUTHS and text not in ("NO", "ON", "OFF", "YES"):
        return _TRUTHS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    return None if text == "null" else text
