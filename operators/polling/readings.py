"""What one poll has found for one clause."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.blank_nodes import canonical_rows
from sparqlwatch.operators.polling.client import RawRows
from sparqlwatch.operators.polling.concatenations import with_sorted_members
from sparqlwatch.operators.polling.merging import Alone, Member, Request
from sparqlwatch.operators.polling.messages import as_stored
from sparqlwatch.operators.polling.row_hashes import RowHashes, compare
from sparqlwatch.operators.polling.summary import (
    HASH_BYTES,
    Summary,
    changed,
    distance,
    encode_row,
    hash_of,
    summarise,
    summary_of,
)
from sparqlwatch.operators.runtime.packed import packed


class Reading(NamedTuple):
    """`rows` and `gone` are as in an `Answer`. The `summary` and the `hashes` are of the whole answer."""

    member: Member
    summary: Summary
    rows: Collection[Row]
    gone: bytes | None = None
    hashes: RowHashes | None = None

    def distance_from(self, old: Summary) -> float:
        if self.gone is None or old.digest == self.summary.digest:
            return distance(old, self.summary)
        return min((len(self.gone) // HASH_BYTES + len(self.rows)) / (old.rows + len(self.rows)), 1)


class Held(NamedTuple):
    """What diff holds: the last rows of the members that are `settled`, and rows with these `hashes`."""

    settled: Mapping[str, Summary]
    hashes: Mapping[str, RowHashes]


def readings(request: Request, rows: Collection[Row], held: Held, endpoint: str, sketch: bool) -> Iterator[Reading]:
    clause = request.clause
    is_plain = isinstance(request, Alone) and not (clause.dependent or clause.concatenated)
    if is_plain and isinstance(rows, RawRows) and (found := compare(rows, held.hashes.get(clause.id))):
        yield Reading(request.members[0], summary_of(found.hashes.rows, sketch), found.new, found.gone, found.hashes)
        return
    for member, own, removed in request.deal(rows if isinstance(rows, list) else list(rows), held.settled):
        clause = member.clause
        if removed is not None:
            gone = b"".join(hash_of(encode_row(row)) for row in as_stored(removed, clause, endpoint))
            yield Reading(member, changed(held.settled[clause.id], removed, own), own, gone)
            continue
        compared = own = canonical_rows(own, f"{clause.id} {endpoint}")
        if clause.concatenated:
            compared = [with_sorted_members(row, clause) for row in own]
        yield Reading(member, summarise(compared, sketch), packed(own, weighted=False))
