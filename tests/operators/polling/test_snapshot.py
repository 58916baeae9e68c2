"""A snapshot, a packed table and the hashes of an answer agree with a plain count of the same rows."""

import random
from collections import Counter

import pytest

from sparqlwatch.model.rows import consolidate, difference
from sparqlwatch.operators.circuit.packed_table import PackedTable
from sparqlwatch.operators.polling.snapshot import Snapshot
from sparqlwatch.operators.polling.summary import changed, encode_row, hashes_of, summarise, summary_of
from sparqlwatch.operators.runtime.packed import packed
from sparqlwatch.operators.runtime.state import Store
from tests.support.stage import MemoryBackend


@pytest.mark.parametrize("seed", range(5))
def test_rows_come_and_go_whole_or_as_changes(seed):
    chance, backend, rows, tokens = random.Random(seed), MemoryBackend(), [], {}
    snapshot, table, summary = Snapshot(Store(backend), "rows"), PackedTable([]), summarise([])
    for step in range(20):
        chance.shuffle(rows)
        cut = chance.choice([0, 1, len(rows) // 2, len(rows)])
        added = [(f'"{chance.randrange(900)}"', None) for _ in range(chance.choice([0, 1, 30, 600]))]
        before, removed, rows = Counter(rows), rows[:cut], rows[cut:] + added
        summary, gone = changed(summary, removed, added), hashes_of(map(encode_row, removed)).tobytes()
        if chance.random() < 0.2:
            snapshot = Snapshot(Store(backend), "rows")
        token, expected = str(step), difference(Counter(rows), before)
        change = snapshot.update(gone, added, token) if chance.random() < 0.6 else snapshot.replace(rows, token)
        assert dict(change) == {(*row, tokens.get(row, token)): weight for row, weight in expected.items()}
        tokens = {row: tokens.get(row, token) for row in rows}
        assert dict(snapshot.contents()) == {(*row, tokens[row]): count for row, count in Counter(rows).items()}
        table.add(expected)
        assert (consolidate(table.items()), bool(table)) == (Counter(rows), bool(rows))
        assert summary == summarise(rows)
        assert summary_of(hashes_of(map(encode_row, rows)), sketch=True) == summarise(rows, sketch=True)


@pytest.mark.parametrize("size", [4096, 4097, 4096 + 20, 9000])
def test_packed_rows_are_stored_as_a_list_would_be(size):
    rows, store = [((str(number),), 1) for number in range(size)], Store(MemoryBackend())
    store.put("table", "", {"rows": packed(rows)})
    assert store.get("table", "", dict[str, list[tuple[tuple[str], int]]]) == {"rows": rows}
