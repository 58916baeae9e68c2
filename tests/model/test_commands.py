import pytest

from sparqlwatch.model import commands
from sparqlwatch.model.errors import UserError


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b"\xff", "not a sparqlwatch command"),
        (b'{"version": 1, "op": "dance"}', "dance"),
        (b'{"version": 2, "op": "ping"}', "format version 2"),
        (b'{"version": 1, "x":' + b"[" * 100_000, "not a sparqlwatch command"),
    ],
    ids=["binary", "unknown", "newer", "deep"],
)
def test_a_bad_command_is_refused_with_the_cause(record, cause):
    with pytest.raises(UserError, match=cause):
        commands.decode(record)
