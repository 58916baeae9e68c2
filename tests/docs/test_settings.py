"""The page of settings has exactly the keys of the code, each under its table and with its default.

A default in backticks is a TOML value. One in words stands for a key that is unset or empty.
"""

import re
import tomllib

import msgspec
import pytest

from sparqlwatch.connectors.config import load_settings
from sparqlwatch.model.destinations import ID, Destination
from sparqlwatch.model.endpoint_settings import EndpointSettings, Override, Profile
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_duration
from tests.docs.pages import DOCS, rows, sections

PAGE = sections(DOCS / "reference" / "settings.md")
PUBLIC, LOOPBACK = "https://example.org/sparql", "http://127.0.0.1:7878/query"


def tables(struct: type, prefix: str = "") -> dict[str, set[str]]:
    """The keys of each table within this one. A table of tables, such as `destinations`, has those of its members."""
    found = {}
    for field in msgspec.inspect.type_info(struct).fields:
        inner = getattr(field.type, "value_type", field.type)
        if isinstance(inner, msgspec.inspect.StructType):
            name = prefix + field.encode_name
            found |= {name: {each.encode_name for each in inner.fields}} | tables(inner.cls, f"{name}.")
    return found


TABLES = tables(Settings)
del TABLES["found"]  # The job fills it in, and no file may.
TABLES["polling.endpoints"] -= TABLES["polling"]  # The page lists the keys that both have once.


def documented(table: str) -> dict[str, list[str]]:
    return {key.strip("`"): cells for key, *cells in rows(PAGE[table])}


def value(cell: str) -> object:
    written = re.fullmatch(r"`([^`]*)`", cell)
    return tomllib.loads(f"value = {written[1]}")["value"] if written else None


def assert_same(cell: str, default: object) -> None:
    expected = None if default in ({}, ()) else default
    assert (value(cell), isinstance(value(cell), bool)) == (expected, isinstance(expected, bool))


def test_the_page_has_a_section_for_each_table_and_no_other():
    assert set(PAGE) - {"", "Environment"} == set(TABLES) | set(Settings.__struct_fields__) - {"found"}


@pytest.mark.parametrize("table", TABLES)
def test_a_section_has_each_key_of_its_table_once_and_no_other(table):
    assert sorted(key.strip("`") for key, *_ in rows(PAGE[table])) == sorted(TABLES[table])


def test_the_keys_that_one_endpoint_cannot_set_are_named():
    exceptions = re.search(r"except (.*?)\.", PAGE["polling.endpoints"], re.DOTALL)[1]
    assert set(re.findall(r"`(\w+)`", exceptions)) == TABLES["polling"] - set(Override.__struct_fields__)


@pytest.mark.parametrize(("table", "key"), [(table, key) for table, keys in TABLES.items() for key in sorted(keys)])
def test_the_default(table, key):
    cell, *others = documented(table)[key]
    if table == "polling" and key in Profile.__struct_fields__:
        for url, written in ((PUBLIC, cell), (LOOPBACK, others[0] or cell)):
            default = getattr(EndpointSettings().profile(url), key)
            if value(written) is None:
                assert default is None and key not in ("budget", "rate"), 'write "unlimited" for these'
            else:
                assert msgspec.convert({key: value(written)}, EndpointSettings).chosen() == {key: default}
    elif (table, key) == ("destinations", "interval"):
        assert parse_duration(value(cell)) == Destination(apprise_env="URLS").least_interval
    elif (table, key) == ("destinations", "graph"):
        assert value(cell).replace(ID, "q") == Destination(sparql_update=PUBLIC).graph_of("q")
    elif table == "destinations":
        assert_same(cell, next(field.default for field in msgspec.structs.fields(Destination) if field.name == key))
    else:
        assert_same(cell, getattr(Override() if table == "polling.endpoints" else getattr(Settings(), table), key))


def test_every_example_in_the_guides_and_the_reference_is_valid(tmp_path):
    pages = [page.read_text(encoding="utf-8") for page in DOCS.glob("*/*.md")]
    examples = [example for page in pages for example in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    assert examples
    for example in examples:
        (tmp_path / "settings.toml").write_text(example, encoding="utf-8")
        assert load_settings(tmp_path / "settings.toml") != Settings()
