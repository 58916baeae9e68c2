import json

import numpy as np
import pytest

from sparqlwatch.connectors.sparql import json_rows
from sparqlwatch.connectors.sparql.results import parse
from sparqlwatch.model.inputs import Clause

TEXTS = ["a", "},{", '"}} , {"v0":', "]}}", "a", "}, {" * 50, "é"]


def rows_of(body):
    return parse(body, "application/json", None, Clause("", None, "", ("v0",)), "", "")


def body_of(texts, head_last=False, **layout):
    bindings = [{"v0": {"type": "literal", "value": text}} for text in texts]
    members = [("head", {"vars": ["v0"]}), ("results", {"distinct": False, "bindings": [*bindings, {}]})]
    return json.dumps(dict(members[:: -1 if head_last else 1]), **layout).encode()


@pytest.mark.parametrize("size", [1, 70, 200, 10**6])
@pytest.mark.parametrize("layout", [{}, {"indent": 2}, {"separators": ",:"}, {"head_last": True}])
def test_slices_end_between_rows_whatever_the_strings_hold(monkeypatch, size, layout):
    monkeypatch.setattr(json_rows, "SLICE_BYTES", size)
    body = body_of(TEXTS, **layout)
    rows, whole = json_rows.split(body, rows_of, 0), rows_of(body)
    assert list(rows) == whole
    assert [row for part in rows.rows_at(np.array([1, 5, 7])) for row in part] == [whole[1], whole[5], whole[7]]
    assert len(np.unique(rows.hashes, axis=0)) == len(set(whole))


def test_an_answer_that_is_cut_anywhere_is_not_split(monkeypatch):
    monkeypatch.setattr(json_rows, "SLICE_BYTES", 1)
    body = body_of(TEXTS[:4])
    assert not any(json_rows.split(body[:end], rows_of, 0) is not None for end in range(len(body)))
