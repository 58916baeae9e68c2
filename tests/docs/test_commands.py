"""The page of commands has exactly the commands and flags of the program."""

import re

import pytest
import typer.main

from sparqlwatch.cli.main import app
from tests.docs.pages import DOCS, rows, sections

PAGE = sections(DOCS / "reference" / "commands.md")
PROGRAM = typer.main.get_command(app)
SUITES = PROGRAM.commands["bench"].commands
COMMANDS = PROGRAM.commands | {f"bench {name}": suite for name, suite in SUITES.items()}
TAKE_QUERY_OPTIONS = {"run", "explain", "add", "query"}


def flags_of(command) -> set[str]:
    names = (name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts))
    return {name for name in names if name.startswith("--")}


def flags_in(text: str) -> set[str]:
    return {flag for code in re.findall(r"`([^`]*)`", text) for flag in re.findall(r"--[a-z][a-z-]*", code)}


def names_in(section: str) -> set[str]:
    """The words in the first column of its tables that are not flags."""
    return {name for first, *_ in rows(PAGE[section]) for name in re.findall(r"`([a-z][a-z-]*)[^`]*`", first)}


def test_the_commands_and_the_suites_are_listed():
    assert names_in("") == set(PROGRAM.commands)
    assert names_in("bench") == set(SUITES)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_in_its_commands_section_or_a_common_one(name):
    own = PAGE.get(name.split()[0], "" if name == "explain" else PAGE["Clients of a service"])
    common = PAGE[""] + (PAGE["Query options"] if name in TAKE_QUERY_OPTIONS else "")
    assert flags_of(COMMANDS[name]) - flags_in(own + common) == set()


def test_the_page_has_the_programs_flags_and_no_other():
    real = {flag for command in (PROGRAM, *COMMANDS.values()) for flag in flags_of(command)}
    assert flags_in("".join(PAGE.values())) == real | {"--help"}


@pytest.mark.parametrize(
    ("section", "name"), [("Query options", "explain"), ("Query options", "add"), ("serve", "serve")]
)
def test_a_table_of_options_has_only_those_of_its_command(section, name):
    assert flags_in(" ".join(first for first, *_ in rows(PAGE[section]))) <= flags_of(COMMANDS[name])
