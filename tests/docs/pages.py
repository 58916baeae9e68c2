"""As much of Markdown as the checks of the manual need."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"

_FENCED = re.compile(r"^ *```.*?^ *```$", re.MULTILINE | re.DOTALL)


def prose(page: Path) -> str:
    """Its text without the blocks of code."""
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def sections(page: Path) -> dict[str, str]:
    """The prose under each heading of the second level. What comes before the first is under ""."""
    first, *rest = re.split(r"^## (.*)$", prose(page), flags=re.MULTILINE)
    return {"": first, **dict(zip(rest[::2], rest[1::2], strict=True))}


def rows(text: str) -> list[list[str]]:
    """The cells of its tables, without their heads."""
    tables = re.findall(r"^\|[-:|]+\|\n((?:\|.*\n?)+)", text, re.MULTILINE)
    lines = [line for table in tables for line in table.splitlines()]
    return [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]
