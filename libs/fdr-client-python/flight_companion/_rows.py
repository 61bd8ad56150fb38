"""Reads a flight through `companion flights export`, which knows its formats, its clock and its damage."""

from __future__ import annotations

import base64
import datetime
import io
import json
import os
import re
import subprocess
import tempfile
import warnings
from collections import Counter
from typing import Any, Iterator, Sequence

from ._errors import CompanionError

_DATA_WAS_LOST = 3
_RECORDER = "fdr_recorder"
_MAX_MESSAGE_BYTES = 4000
_NUMBER_AS_TEXT = re.compile(r"NaN|-?Infinity|-?[0-9]+")
_ENVELOPE = ("ts", "ts_mono_ns", "producer_id", "seq", "captured_mono_ns", "other_clock_ns", "is_repeat")


def read_rows(
    flight: int | str | os.PathLike[str],
    kind: str,
    *,
    flights_dir: str | os.PathLike[str] | None = None,
    command: Sequence[str] = ("companion",),
) -> Iterator[dict[str, Any]]:
    """One kind's records as flat dicts: `pandas.DataFrame(read_rows("latest", "vio.pose"))`.

    `flight` is a number, "latest", a flight's folder or an .mcap file, which `command` reads. It can also be a
    .jsonl file from `companion flights export --schemas`, which needs no companion.

    A row has `ts`, `ts_mono_ns`, `producer_id`, `seq`, and a column for each field, such as `position.x_m`.
    Lists stay lists. NaN, large integers and bytes get their types back, unless their field has also held text or is
    not in the schema. Records that were deleted, lost or damaged give a warning.
    """
    name = str(flight) if isinstance(flight, int) else os.fspath(flight)
    remarks: list[str] = []
    is_file = name.lower().endswith(".jsonl")
    lines = _read_file(name) if is_file else _export(name, kind, flights_dir, command, remarks)
    schemas: dict[str, Any] = {}
    producers: set[str] = set()
    losses: Counter[str | None] = Counter()
    for number, line in enumerate(lines, 1):
        record = _parse(line, f"{name}, line {number}") if line.strip() else None
        if record is not None and is_file:
            _count_loss(record, losses)
        if record is None or record["kind"] != kind:
            continue
        if "schema" in record:
            schemas[record["producer_id"]] = record["schema"]
        row = {key: record[key] for key in _ENVELOPE if key in record}
        row["ts"] = datetime.datetime.fromisoformat(record["ts"].replace("Z", "+00:00"))
        _flatten(_restore(record["payload"], schemas.get(record["producer_id"])), "", row)
        producers.add(record["producer_id"])
        yield row
    if not producers:
        remarks.insert(0, f"{name} has no record of the kind {kind}.")
    for producer, count in losses.items():
        if producer is None:
            remarks.append(f"Retention deleted at least {count} segments of this flight, to make room.")
        elif producer in producers or not producers:
            remarks.append(f"{count} records of {producer} were lost.")
    if remarks:
        warnings.warn("\n".join(remarks), stacklevel=2)


def _count_loss(record: dict[str, Any], losses: Counter[str | None]) -> None:
    """A file has no companion to say what it lacks. Counts records by producer, and deleted segments under None."""
    payload = record["payload"]
    if record["producer_id"] != _RECORDER or not isinstance(payload, dict):
        return
    if record["kind"] in ("overrun", "records_refused"):
        losses[payload["producer_id"]] += payload.get("dropped_count", 0) + payload.get("refused_count", 0)
    elif record["kind"] == "segment_rollover" and payload["segment"] is not None:
        losses[None] += 1


def _parse(line: bytes, place: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        record = None
    if isinstance(record, dict) and all(key in record for key in ("kind", "producer_id", "ts", "payload")):
        return record
    raise CompanionError("input_unreadable", f'{place} is no record. Make the file with "companion flights export".')


def _read_file(path: str) -> Iterator[bytes]:
    try:
        with open(path, "rb") as file:
            # PowerShell's `>` writes UTF-16.
            yield from map(str.encode, io.TextIOWrapper(file, json.detect_encoding(file.peek(4))))
    except UnicodeError as error:
        raise CompanionError("input_unreadable", f"{path} is not UTF-8 or UTF-16 text. Export it again.") from error
    except OSError as error:
        raise CompanionError("input_unreadable", f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _export(
    flight: str, kind: str, flights_dir: str | os.PathLike[str] | None, command: Sequence[str], remarks: list[str]
) -> Iterator[bytes]:
    """Adds to `remarks` what the command says of the records that it lacks."""
    folder = [] if flights_dir is None else [f"--flights-dir={os.fspath(flights_dir)}"]
    program = [command] if isinstance(command, str) else list(command)
    words = [*program, "flights", "export", "--schemas", f"--kind={kind}", *folder, "--", flight]
    # A file, because a second pipe could fill while this one is being read.
    with tempfile.TemporaryFile() as errors:
        try:
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
        except OSError as error:
            fix = "Put the companion on PATH, pass command=[...], or read a .jsonl file that was exported elsewhere"
            raise CompanionError("not_found", f"Cannot run {words[0]}: {error.strerror}. {fix}.") from error
        with process:
            try:
                yield from process.stdout or ()
            except BaseException:
                process.kill()
                raise
        errors.seek(0)
        message = errors.read(_MAX_MESSAGE_BYTES).decode(errors="replace").strip()
    if process.returncode not in (0, _DATA_WAS_LOST):
        raise CompanionError("input_unreadable", message or f"{words[0]} ended with {process.returncode}.")
    if message:
        remarks.append(message)


def _variants(schema: Any) -> list[dict[str, Any]]:
    """Each with one `type`."""
    if not isinstance(schema, dict):
        return []
    if isinstance(schema.get("anyOf"), list):
        return [variant for each in schema["anyOf"] for variant in _variants(each)]
    types = schema.get("type")
    return [{**schema, "type": each} for each in types] if isinstance(types, list) else [schema]


def _restore(value: Any, schema: Any) -> Any:
    """Undoes what the recorder does to a value that JSON cannot hold. Text stays text wherever the schema has any."""
    if isinstance(value, str):
        return _restore_text(value, _variants(schema))
    if isinstance(value, dict):
        fields: dict[str, Any] = next((each["properties"] for each in _variants(schema) if "properties" in each), {})
        return {name: _restore(item, fields.get(name)) for name, item in value.items()}
    if isinstance(value, list):
        items = next((each["items"] for each in _variants(schema) if "items" in each), None)
        if isinstance(items, list):
            return [_restore(item, each) for item, each in zip(value, items + [None] * len(value))]
        return [item if isinstance(item, (int, float)) else _restore(item, items) for item in value]
    return value


def _restore_text(text: str, variants: list[dict[str, Any]]) -> Any:
    meanings = {_meaning_of_text(each) for each in variants} - {None}
    if meanings == {"number"} and _NUMBER_AS_TEXT.fullmatch(text):
        return int(text) if text[-1].isdigit() else float(text)
    try:
        return base64.b64decode(text, validate=True) if meanings == {"bytes"} else text
    except ValueError:
        return text


def _meaning_of_text(schema: dict[str, Any]) -> str | None:
    if schema.get("type") in ("number", "integer") or schema.get("pattern") == "^-?[0-9]+$":
        return "number"
    if schema.get("contentEncoding") == "base64":
        return "bytes"
    return "text" if schema.get("type", "string") == "string" else None


def _flatten(value: Any, name: str, row: dict[str, Any]) -> None:
    """The columns are named as in the CSV export."""
    if not isinstance(value, dict):
        column = f"payload.{name}" if name in _ENVELOPE else name or "payload"
        row[column if column not in row else f"payload.{column}"] = value
        return
    for key, item in value.items():
        is_plain = key and not any(sign in key for sign in ".[]")
        step = (f".{key}" if name else key) if is_plain else f"[{json.dumps(key, ensure_ascii=False)}]"
        _flatten(item, name + step, row)
