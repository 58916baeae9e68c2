"""Every relative link of every Markdown file leads to a file, and to a heading if it names one."""

import re
import subprocess
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import DOCS, ROOT, prose


def tracked_pages() -> list[str]:
    """Outside a checkout, as in an unpacked archive, those of the manual and the examples."""
    if (ROOT / ".git").exists():
        listed = subprocess.check_output(["git", "ls-files", "-z", "*.md"], cwd=ROOT, encoding="utf-8")
        return [name for name in listed.split("\0") if name]
    patterns = "*.md", "docs/**/*.md", "examples/**/*.md"
    return sorted(str(page.relative_to(ROOT)) for pattern in patterns for page in ROOT.glob(pattern))


def anchors(page: Path) -> set[str]:
    """As GitHub makes them: a heading that comes again gets a number."""
    headings = re.findall(r"^#+ (.*)$", re.sub(r"\]\([^)]*\)", "", prose(page)), re.MULTILINE)
    counts = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{number}" if number else name for name, count in counts.items() for number in range(count)}


def links(page: Path) -> list[tuple[str, Path, str]]:
    """Each relative one as written, with its file and its anchor."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    written = re.findall(r"\]\(([^)\s]+)[^)]*\)", text) + re.findall(r"^\[[^\]]+\]: (\S+)", text, re.MULTILINE)
    parts = [(link, urlsplit(link)) for link in written]
    return [
        (link, (page.parent / unquote(url.path)).resolve() if url.path else page, unquote(url.fragment))
        for link, url in parts
        if not url.scheme
    ]


def broken_links(page: Path) -> list[str]:
    return [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target))
    ]


@pytest.mark.parametrize("name", tracked_pages())
def test_links_resolve(name):
    assert broken_links(ROOT / name) == []


def test_the_index_links_every_page():
    index = DOCS / "README.md"
    linked = {target for _, target, _ in links(index)}
    assert [page for page in DOCS.rglob("*.md") if page != index and page.resolve() not in linked] == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `--flag`: a query's\n## Twice\n## Twice\n```\n# comment\n[code](gone.md)\n```\n"
        "[a](#the---flag-a-querys) [b](page.md#twice-1) [c](https://example.org/gone.md) `[d](gone.md)`\n"
        "[e](gone.md) [f](#comment) ![g](gone.png) [h](page.md#twice-2)\n"
    )
    assert broken_links(page) == ["gone.md", "#comment", "gone.png", "page.md#twice-2"]
