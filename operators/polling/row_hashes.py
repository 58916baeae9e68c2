"""What changed in a large answer, found by hashing the text of each row, so that only new rows are parsed.

The hashes are a cache. Without them, as after a recovery, every row is new and diff gets the whole answer.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.blank_nodes import may_have_blank_nodes
from sparqlwatch.operators.polling.client import RawRows
from sparqlwatch.operators.polling.summary import Hashes, encode_row, hashes_of
from sparqlwatch.operators.runtime.packed import packed


class RowHashes(NamedTuple):
    """For each row of an answer, the hash of its text and that of its terms, in the order of the first."""

    texts: Hashes
    rows: Hashes


class Comparison(NamedTuple):
    """`gone` has the hashes of the rows that went. If it is None, the `new` rows are the whole answer."""

    hashes: RowHashes
    new: Collection[Row]
    gone: bytes | None


class _BlankNodeError(Exception):
    pass


def compare(answer: RawRows, old: RowHashes | None) -> Comparison | None:
    """None if the answer has blank nodes, as their labels depend on the other rows."""
    texts = answer.hashes
    order = np.argsort(texts[:, 0])
    texts, rows = texts[order], np.empty_like(texts)
    is_new, gone = np.ones(len(texts), bool), None
    if old is not None and len(old.texts):
        # The n-th copy of a row is paired with the n-th copy that it had.
        keys, old_keys = texts[:, 0].copy(), old.texts[:, 0].copy()
        places = np.searchsorted(old_keys, keys) + np.arange(len(keys)) - np.searchsorted(keys, keys)
        is_new = (places >= len(old_keys)) | (old.texts.take(places, axis=0, mode="clip") != texts).any(axis=1)
        kept = places[~is_new]
        rows[~is_new] = old.rows[kept]
        gone = np.delete(old.rows, kept, axis=0).tobytes() if len(kept) else None
    wanted = np.flatnonzero(is_new)
    wanted = wanted[np.argsort(order[wanted])]
    hashes = [rows[:0]]

    def parsed() -> Iterator[Row]:
        for new in answer.rows_at(order[wanted]):
            if may_have_blank_nodes(new):
                raise _BlankNodeError
            hashes.append(hashes_of(map(encode_row, new)))
            yield from new

    try:
        new = packed(parsed(), weighted=False)
    except _BlankNodeError:
        return None
    rows[wanted] = np.concatenate(hashes)
    return Comparison(RowHashes(texts, rows), new, gone)
