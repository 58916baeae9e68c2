"""Every name that a release offered to programs, or wrote into its state, is still there."""

from pathlib import Path

import pytest

from tests.e2e.releases import stored_names, surface

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/surface.txt"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_no_flag_setting_route_field_metric_or_python_name_is_gone(release):
    assert sorted(set((release / "surface.txt").read_text().splitlines()) - surface.lines()) == []


def test_no_stored_tag_or_field_name_is_gone(release):
    assert sorted(set((release / "stored_names.txt").read_text().splitlines()) - stored_names.lines()) == []
