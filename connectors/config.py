"""Settings from a TOML file, and messages for keys that do not exist."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_duration
from sparqlwatch.model.topics import PREFIX_PATTERN

_SECRET = re.compile(r"password|jaas\.config|keystore\.key$|secret")


def load_settings(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    text = read_text(path, limit=2**22)
    try:
        table = tomllib.loads(text)
        _flatten_options(table, path.parent)
        check_keys(table, _tables())
        settings = msgspec.convert(table, Settings)
        _check_values(settings)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, UserError, RecursionError) as error:
        raise UserError(f"{path}: {plain(error)}") from None
    return settings


def _tables() -> inspect.StructType:
    """Those of the settings that a user may give."""
    every = inspect.type_info(Settings)
    assert isinstance(every, inspect.StructType)
    return msgspec.structs.replace(every, fields=tuple(field for field in every.fields if field.name != "found"))


def with_kafka(settings: Settings, **flags: str | None) -> Settings:
    """The settings with those of these keys of `[kafka]` that the command line gives."""
    given = {key: value for key, value in flags.items() if value is not None}
    if not re.match(PREFIX_PATTERN, prefix := given.get("prefix", settings.kafka.prefix)):
        raise UserError(f"--kafka-prefix {prefix[:80]!r}: use up to 100 letters, digits, '.', '_' and '-'")
    return msgspec.structs.replace(settings, kafka=msgspec.structs.replace(settings.kafka, **given))


def plain(error: Exception) -> str:
    """A message of msgspec with the place first, as `limits.join_rows: expected int, got str`."""
    found = re.fullmatch(r"(.*) - at `\$\.?(.*)`", str(error), re.DOTALL)
    return f"{found[2]}: {found[1][:1].lower()}{found[1][1:].replace('`', '')}" if found else str(error)


def check_keys(value: Any, expected: inspect.Type, place: str = "") -> None:
    """Name the first key that `expected` lacks, with the nearest one that it has."""
    match expected, value:
        case inspect.StructType(fields=fields), dict():
            types = {field.encode_name: field.type for field in fields}
            for key, item in value.items():
                if key not in types:
                    raise UserError(f"unknown key {(place + key)[:80]!r}: {_advice(key, expected, place)}")
                check_keys(item, types[key], f"{place}{key}.")
        case inspect.DictType(value_type=inner), dict():
            for key, item in value.items():
                check_keys(item, inner, f"{place}{key}.")
        case inspect.CollectionType(item_type=inner), list():
            for item in value:
                check_keys(item, inner, place)
        case inspect.UnionType(types=choices), _:
            for choice in choices:
                if isinstance(value, str) or not isinstance(choice, inspect.LiteralType):
                    check_keys(value, choice, place)
        case inspect.LiteralType(values=values), _ if value not in values:
            raise UserError(f"{place[:-1]} is {str(value)[:40]!r}: use one of {', '.join(map(str, values))}")


def _advice(key: str, table: inspect.StructType, place: str) -> str:
    names = [field.encode_name for field in table.fields]
    nearest = difflib.get_close_matches(key[:80], names, n=1) or [
        f"{outer}.{key}" for outer in _tables_with(key, table.fields)
    ]
    return f"did you mean {place + nearest[0]!r}?" if nearest else f"the keys are {', '.join(names)}"


def _tables_with(key: str, fields: Iterable[inspect.Field]) -> list[str]:
    return [
        field.encode_name
        for field in fields
        if isinstance(field.type, inspect.StructType) and any(inner.encode_name == key for inner in field.type.fields)
    ]


def _flatten_options(table: dict[str, Any], folder: Path) -> None:
    """TOML reads `rest.port = 1` as nested tables, but Flink and Kafka mean one name."""

    def flat(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        options: dict[str, Any] = {}
        for name, value in nested.items():
            options |= flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        return options

    if isinstance(table.get("flink"), dict):
        table["flink"] = {name: str(v) if isinstance(v, float) else v for name, v in flat(table["flink"]).items()}
    if not isinstance(kafka := table.get("kafka"), dict):
        return
    if isinstance(kafka.get("properties"), dict):
        properties = flat(kafka["properties"]).items()
        kafka["properties"] = {name: str(v).lower() if isinstance(v, bool) else str(v) for name, v in properties}
    if isinstance(kafka.get("properties_file"), str):
        kafka["properties_file"] = str((folder / Path(kafka["properties_file"]).expanduser()).resolve())


def _check_values(settings: Settings) -> None:
    for name in ("changes_retention", "stream_retention"):
        try:
            parse_duration(getattr(settings.kafka, name))
        except UserError as error:
            raise UserError(f"kafka.{name}: {error}") from None
    for name, value in settings.kafka.properties.items():
        if _SECRET.search(name) and "${" not in value and (name != "sasl.jaas.config" or "password" in value):
            raise UserError(
                f"kafka.properties: {name} is a secret, and settings are sent to every operator:"
                " write ${env:NAME} or ${file:PATH} in its place, or move it to kafka.properties_file"
            )
