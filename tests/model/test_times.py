import pytest

from sparqlwatch.model import times
from sparqlwatch.model.errors import UserError


@pytest.mark.parametrize(
    ("text", "expected"), [("200ms", 200), ("1h30m", 5_400_000), ("PT5M", 300_000), ("P1DT0.5S", 86_400_500)]
)
def test_durations(text, expected):
    assert times.parse_duration(text) == expected


@pytest.mark.parametrize("text", ["", "5", "P", "PT", "P1M", "-1s", "1 parsec", "999999999999w"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(UserError):
        times.parse_duration(text)
