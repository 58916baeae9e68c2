import json

import pytest

from sparqlwatch.benchmarks.soak.slopes import slope
from tests.support.service import sparqlwatch

SECONDS = range(0, 2400, 10)


@pytest.mark.parametrize(
    ("value", "flat"),
    [
        (lambda s: 50, True),
        (lambda s: 100 + s % 600, True),
        (lambda s: 1000 + s / 24, False),
        (lambda s: s + s % 600, False),
    ],
    ids=["constant", "saw teeth", "a tenth more", "rising saw teeth"],
)
def test_growth_is_told_from_saw_teeth(value, flat):
    assert slope(SECONDS, [*map(value, SECONDS)]).flat is flat


@pytest.mark.flink
def test_a_short_soak_run_gives_every_slope(tmp_path):
    done = sparqlwatch("bench", "soak", "--for", "4s", "--out", tmp_path, timeout=280)
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "soak.json").read_text())
    assert len(found["slopes"]) == 7
    assert all(each["mean"] > 0 and name in done.stdout for name, each in found["slopes"].items())
