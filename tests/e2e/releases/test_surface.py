"""Flags, settings, routes, event fields, metrics and Python names: all that a release had is still there."""

from pathlib import Path

import pytest

from tests.e2e.releases import surface

RECORDED = sorted(Path(__file__).parent.glob("*/surface.txt"))


@pytest.mark.parametrize("recorded", RECORDED, ids=lambda path: path.parent.name)
def test_nothing_that_a_release_offered_is_gone(recorded):
    assert sorted(set(recorded.read_text().splitlines()) - surface.lines()) == []
