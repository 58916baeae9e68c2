"""The comparison that judges the suites must be able to fail."""

import msgspec
import pytest

from tests.support import w3c
from tests.support.data import needs_data
from tests.support.pipeline import Pipeline


def reversed_order(added):
    return [msgspec.structs.replace(e, positions=other.positions) for e, other in zip(added, added[::-1], strict=True)]


@needs_data("w3c")
@pytest.mark.parametrize("spoil", [lambda added: added[:-1], lambda added: added + added[:1], reversed_order])
def test_a_spoilt_result_fails(spoil):
    (case,) = (case for case in w3c.cases() if case.name == "sparql10/sort/dawg-sort-1")
    with Pipeline() as job:
        job.add("q", case.text, case.options())
        job.settle()
        (event,) = job.events("q")
    w3c.check(case, [event])
    with pytest.raises(AssertionError):
        w3c.check(case, [msgspec.structs.replace(event, added=spoil(event.added))])


def test_blank_nodes_may_be_renamed_but_not_merged():
    def rows(*labels):
        return [frozenset({("x", f"_:{x}"), ("y", f"_:{y}")}) for x, y in labels]

    assert w3c.isomorphic(rows("ab", "bc"), rows("yz", "xy"))
    assert not w3c.isomorphic(rows("ab", "bc"), rows("xy", "yx"))
