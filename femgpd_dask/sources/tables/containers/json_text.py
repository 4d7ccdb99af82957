"""Tables in JSON: records, parallel lists, values by date, or rows under a list of columns."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.notes import listed
from femgpd_dask.sources.names import for_role, name_key
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.sheets import frame_table
from femgpd_dask.sources.tables.header import DATE_LIKE
from femgpd_dask.sources.tables.table import RawTable

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_DEEPEST = 8
_INHERITED = ("station", "name", "latitude", "longitude", "elevation", "units", "parameter")
Found = Iterator[tuple[str, pd.DataFrame]]


def is_json(text: str) -> bool:
    """Whether text starts as a JSON document does."""
    return bool(_START.match(text))


def json_table(text: str, name: str, options: ReaderOptions) -> RawTable:
    """The document's only dated table, or the one under the key that the option `group` names."""
    document = _parsed(text, name)
    parts: dict[str, list[pd.DataFrame]] = {}
    for path, frame in _tables(document, "", {}, 0):
        parts.setdefault(path, []).append(frame)
    if options.group is not None:
        chosen = [path for path in parts if f".{path}".endswith(f".{options.group}")]
        if not chosen:
            hint = suggestion(options.group, filter(None, parts))
            raise InputError(f"{name} has no table under {options.group!r}. {hint}")
    else:
        chosen = [path for path, own in parts.items() if _is_dated(own[0], options)] or list(parts)
    if not chosen:
        raise InputError(f"{name} is JSON, but holds no list of records and no parallel lists.")
    if len(chosen) > 1:
        raise InputError(f"{name} has the tables {listed(chosen)}. Choose with the option `group`.")
    table = frame_table(pd.concat(parts[chosen[0]], ignore_index=True), name, options)
    stated = parts[chosen[0]][0].attrs
    for column in table.columns:
        table.units[column] = table.units[column] or stated.get(column, "")
    # Open-Meteo, whose hourly rain is that of the hour before.
    table.ends_hours = chosen[0] in ("hourly", "minutely_15") and bool(stated)
    return table


def _parsed(text: str, name: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads("[" + ",".join(filter(str.strip, text.split("\n"))) + "]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). It may be cut short.") from None


def _is_dated(frame: pd.DataFrame, options: ReaderOptions) -> bool:
    named = options.time_column in frame or for_role("time", frame) or for_role("year", frame)
    return bool(named) or any(DATE_LIKE.match(str(cell)) for cell in frame.iloc[0])


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _tables(node: Any, path: str, above: dict[str, Any], depth: int) -> Found:
    """Each table in `node`, with columns for what the objects above it say of its station."""
    if depth > _DEEPEST or _is_plain(node) or not node:
        return
    if (frame := _frame(node)) is not None:
        own = _facts(node) if isinstance(node, dict) else {}
        facts = {key: value for key, value in (above | own).items() if key not in frame}
        frame = frame.assign(**facts)
        frame.attrs = _units(node, "")
        yield path, frame
    elif isinstance(node, list):
        for item in node:
            yield from _tables(item, path, above, depth + 1)
    else:
        facts = above | _facts(node)
        for key, value in node.items():
            for found, frame in _tables(value, f"{path}.{key}".lstrip("."), facts, depth + 1):
                frame.attrs = _units(node, key) | frame.attrs
                yield found, frame


def _facts(node: dict[str, Any]) -> dict[str, Any]:
    plain_values = {key: value for key, value in node.items() if _is_plain(value)}
    keys = (for_role(role, plain_values) for role in _INHERITED)
    return {key: node[key] for key in keys if key and node[key] is not None}


def _units(node: Any, table: str) -> dict[str, str]:
    """Units by column, from an object such as `daily_units` or `parameters` beside the table."""
    found = {}
    for key, entries in node.items() if isinstance(node, dict) else ():
        about = name_key(key) in ("units", name_key(f"{table}units"))
        for column, entry in entries.items() if isinstance(entries, dict) else ():
            units = entry.get("units") if isinstance(entry, dict) else entry if about else None
            if isinstance(units, str):
                found[column] = units
    return found


def _frame(node: Any) -> pd.DataFrame | None:
    """The table that `node` itself is, if it is one."""
    if isinstance(node, list):
        if all(isinstance(row, list) and row and all(map(_is_plain, row)) for row in node):
            return _rows(node, None)
        if all(isinstance(row, dict) for row in node):
            records = [_flat(row) for row in node]
            return pd.DataFrame(records, dtype=object) if all(records) else None
        return None
    rows, columns = node.get("data"), node.get("columns")
    if isinstance(columns, list) and isinstance(rows, list) and _frame(rows) is not None:
        frame = _rows(rows, columns)
        index = node.get("index")
        dated = frame is not None and isinstance(index, list) and len(index) == len(frame)
        return frame.assign(index=index) if dated and frame is not None else frame
    lists = {k: v for k, v in node.items() if isinstance(v, list) and all(map(_is_plain, v))}
    longest = max(map(len, lists.values()), default=0)
    if longest and len(lists) > 1 and not any(map(_holds_tables, node.values())):
        lists = {key: values for key, values in lists.items() if len(values) == longest}
        return pd.DataFrame(lists, dtype=object) if len(lists) > 1 else None
    return _by_key(node)


def _holds_tables(value: Any) -> bool:
    return isinstance(value, list) and any(not _is_plain(item) for item in value)


def _rows(rows: list[Any], columns: list[Any] | None) -> pd.DataFrame | None:
    if not all(isinstance(row, list) for row in rows) or len({len(row) for row in rows}) > 1:
        return None
    if columns is None and not any(re.match(r"[-\d]", str(cell)) for cell in rows[0]):
        columns, rows = rows[0], rows[1:]
    names = [f"column {i + 1}" for i in range(len(rows[0]))] if columns is None else columns
    if not rows or len(names) != len(rows[0]) or len(set(map(str, names))) < len(names):
        return None
    return pd.DataFrame(rows, columns=list(map(str, names)), dtype=object)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A record's plain values, with those of the objects in it; nothing if it holds a series."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        inner = value if isinstance(value, dict) else {key: value}
        if any(isinstance(each, list) and len(each) > 4 for each in inner.values()):
            return {}
        if any(map(_holds_tables, inner.values())) or _by_key(inner) is not None:
            return {}
        for name, each in inner.items():
            if _is_plain(each):
                own = value is each or key == "properties"
                flat[name if own else f"{key} {name}"] = each
    return flat


def _by_key(node: dict[str, Any]) -> pd.DataFrame | None:
    """`{date: value}`, `{date: {column: value}}`, or `{column: {date or row: value}}`."""

    def indexes(keys: Any) -> bool:
        return bool(keys) and all(DATE_LIKE.match(key) or key.isdecimal() for key in keys)

    values = list(node.values())
    if indexes(node) and all(map(_is_plain, values)):
        return pd.DataFrame({"time": list(node), "value": values}, dtype=object)
    if not all(isinstance(own, dict) and all(map(_is_plain, own.values())) for own in values):
        return None
    if values and all(map(indexes, values)):
        frame = pd.DataFrame(node, dtype=object)
    elif indexes(node):
        frame = pd.DataFrame(values, list(node), dtype=object)
    else:
        return None
    numbered = all(len(key) < 8 and key.isdecimal() for key in frame.index)
    return frame if numbered or "time" in frame else frame.rename_axis("time").reset_index()
