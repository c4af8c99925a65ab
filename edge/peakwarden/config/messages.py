"""Turns pydantic's errors into messages with the key and the likely fix, but never a secret."""

import re
from collections.abc import Iterator, Sequence
from typing import get_args

from pydantic import BaseModel, SecretStr, ValidationError
from pydantic_core import ErrorDetails

from peakwarden.config.schema.section import KeyProblem, suggestion
from peakwarden.config.schema.site import Site

_MAX_SHOWN = 10
_TABLES_BY_ID = ("devices", "meters")
_LIKE_A_LOGIN = re.compile(r"://|@|passw|secret|token", re.IGNORECASE)
# Unit as typed -> (the unit that keys use, factor).
_UNITS = {
    "w": ("kw", 0.001), "kw": ("kw", 1), "mw": ("kw", 1000),
    "wh": ("kwh", 0.001), "kwh": ("kwh", 1), "mwh": ("kwh", 1000),
    "s": ("minutes", 1 / 60), "min": ("minutes", 1), "minutes": ("minutes", 1),
    "h": ("minutes", 60), "%": ("share", 0.01),
}  # fmt: skip
_OTHER_WORDS = {
    "power": "kw",
    "w": "kw",
    "watts": "kw",
    "gpio": "pin",
    "tz": "timezone",
    "slave": "unit",
    "slave_id": "unit",
    "ip": "host",
    "capacity": "kwh",
    "type": "kind",
    "kind": "type",
}
_SHAPES = {
    "off_minutes": "[shortest, longest], such as [2, 10]",
    "cost": "{ start = 2, per_minute = 0.5 }, or { per_kwh = 400 } with a setpoint",
    "min_run": "{ share = 0.75, window_minutes = 120 }",
    "min_energy": '[{ from = "07:00", to = "12:00", kwh = 25 }]',
    "alternatives": "[{ off = 3, on = 5, cost = 4 }]",
    "modbus": '{ host = "10.0.0.40" } or { serial = "/dev/ttyUSB0", unit = 1 }',
    "setpoint": '{ topic = "chargers/set", unit = "kW" }',
    "soc": '{ topic = "battery/state", path = "percent" }',
    "register": '{ address = 40, type = "int16" }',
    "when": '{ days = "mon-fri", from = "06:00", to = "22:00" }',
    "quiet": '{ from = "22:00", to = "06:00" }',
    "devices": "one table for each, such as [devices.kiln]",
    "meters": "one table for each, such as [meters.main]",
}


def explain(error: ValidationError) -> list[str]:
    """One line for each problem."""
    problems = error.errors()
    # A misspelt key is also a missing one; report only the misspelling.
    meant = {
        (*problem["loc"][:-1], name)
        for problem in problems
        if problem["type"] == "extra_forbidden"
        for name in re.findall("`(.*?)`", _unknown_key(problem["loc"]))[:1]
    }
    lines = [
        _line(problem)
        for problem in problems
        if not (problem["type"] == "missing" and problem["loc"] in meant)
        # pydantic also calls a list too short when it has dropped the list's bad items.
        and not (problem["type"] == "too_short" and problem["input"])
    ]
    lines = lines or [_line(problems[0])]
    if len(lines) > _MAX_SHOWN:
        lines[_MAX_SHOWN:] = [f"and {len(lines) - _MAX_SHOWN} more"]
    return lines


def quotable(line: str) -> str:
    """What may be repeated of a line that is not TOML: a known key, and a quantity beside it.

    Anything else could be a password, under a misspelt key or on a line of its own.
    """
    match = re.match(r"\s*(\w+)\s*([=:]\s*\d[\d.,]*\s*([A-Za-z%]*)\s*$)?", line)
    tables = [table for table in _all_tables(Site) if match and match[1] in _keys_of(table)]
    if not match or not tables:
        return ""
    is_quantity = match[2] and match[3].lower() in ("", *_UNITS)
    if is_quantity and not any(map(_holds_secret, tables)):
        return line.strip()[:80]
    return f"{match[1]} ..."


def _line(problem: ErrorDetails) -> str:
    path = [part for part in problem["loc"] if part != "[key]"]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        path.append(cause.key)
    if cause and _may_be_secret(problem):
        # A validator that repeats the value begins with it.
        cause = re.sub(r"^\S.* is not ", "the value is not ", str(cause))
    if problem["type"] == "extra_forbidden" and _is_stray_secret(path):
        path[-1] = "(not shown)"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return f"{key.lstrip('.') or 'site file'}: {cause or _cause(problem)}"


def _may_be_secret(problem: ErrorDetails) -> bool:
    value, path = problem["input"], problem["loc"]
    if isinstance(problem.get("ctx", {}).get("error"), KeyProblem):
        return False  # the input is a whole table, and the text is about one of its keys
    if isinstance(value, dict) or _LIKE_A_LOGIN.search(f"{path[-1:]} {value}"):
        return True
    return _holds_secret(_table_at(path[:-1])) and not isinstance(value, int | float)


def _is_stray_secret(path: Sequence[int | str]) -> bool:
    """Whether an unknown key may be a pasted password or address."""
    word, table = str(path[-1]), _table_at(path[:-1])
    if _holds_secret(table):
        return not re.fullmatch("[a-z_]+", word) and not suggestion(word, _keys_of(table))
    return "@" in word or "://" in word


def _cause(problem: ErrorDetails) -> str:
    kind, value, path = problem["type"], problem["input"], problem["loc"]
    key = next((part for part in reversed(path) if isinstance(part, str)), "")
    if kind == "extra_forbidden":
        return f"unknown key. {_unknown_key(path)}"
    if path[:1] == ("groups",) and kind in ("missing", "tuple_type", "model_type"):
        return 'write each as [[groups]], with devices = ["fan1", "fan2"]'
    if key in _SHAPES and kind in ("missing", "tuple_type", "model_type", "dict_type"):
        return f"write it as {_SHAPES[key]}"
    if kind == "missing":
        return f"the table [{key}] is missing" if len(path) == 1 else "is missing. Add it"
    if kind == "too_long":
        return f"has more than the limit of {problem['ctx']['max_length']} entries"
    if kind == "too_short":
        return f"needs {problem['ctx']['min_length']} or more entries"
    if kind == "model_type":
        return "must be a table"
    text = problem["msg"].replace("Input should be", "must be").replace("a valid ", "a ")
    text = text.replace("a integer", "a whole number").replace("a tuple", "a list in [ ]")
    if _may_be_secret(problem):
        return text
    wants_number = kind not in ("string_type", "tuple_type")
    if isinstance(value, str) and wants_number and (fix := _number_in_text(key, value)):
        return fix
    text = f"{text}, not {value!r:.60}"
    if kind == "literal_error":
        options = re.findall(r"'(.*?)'", problem["ctx"]["expected"])
        return f"{text}. {suggestion(str(value), options)}".removesuffix(". ")
    return text


def _number_in_text(key: str, text: str) -> str:
    match = re.fullmatch(r"\s*(\d+(?:[.,]\d+)?)\s*([A-Za-z%]*)\s*", text)
    if not match:
        return ""
    unit, factor = _UNITS.get(match[2].lower(), ("", 1))
    if match[2] == "%" and key.endswith(("percent", "efficiency")):
        factor = 1 if key.endswith("percent") else factor
    elif match[2] and not (unit and key.endswith(unit)):
        return f"{text!r} is not in this key's unit. Write a bare number in the unit of its name"
    number = float(match[1].replace(",", ".")) * factor
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        return f"{text!r} is text. Write {number * 1000:g} or {number:g}, as a bare number"
    return f"{text!r} is text. Write the bare number {number:g}"


def _unknown_key(path: Sequence[int | str]) -> str:
    word, known = str(path[-1]), _keys_of(_table_at(path[:-1]))
    other_word = _OTHER_WORDS.get(word.lower(), word)
    is_inline = len(path) > 3 and path[0] in _TABLES_BY_ID
    homes = [
        f"[{name}.<id>]" if name in _TABLES_BY_ID else f"[{name}]"
        for name, field in Site.model_fields.items()
        if any(word in _keys_of(table) for table in _tables_in(field.annotation))
    ]
    if homes and not is_inline and other_word not in known:
        return f"It belongs under {' or '.join(homes)}"
    return suggestion(other_word, known) or f"The keys here are {', '.join(known)}"


def _table_at(path: Sequence[int | str]) -> type[BaseModel]:
    table: type[BaseModel] = Site
    is_id = False
    for part in path:
        fields = dict(zip(_keys_of(table), table.model_fields.values(), strict=True))
        if isinstance(part, str) and not is_id and part in fields:
            is_id = table is Site and part in _TABLES_BY_ID
            table = next(_tables_in(fields[part].annotation), table)
        else:
            is_id = False
    return table


def _tables_in(annotation: object) -> Iterator[type[BaseModel]]:
    arguments = get_args(annotation)
    if not arguments and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in arguments:
        yield from _tables_in(argument)


def _all_tables(table: type[BaseModel]) -> Iterator[type[BaseModel]]:
    yield table
    for field in table.model_fields.values():
        for inner in _tables_in(field.annotation):
            yield from _all_tables(inner)


def _holds_secret(table: type[BaseModel]) -> bool:
    kinds = (field.annotation for field in table.model_fields.values())
    return any(SecretStr in (kind, *get_args(kind)) for kind in kinds)


def _keys_of(table: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in table.model_fields.items()]
