"""Events as JSON, rendered once for all the queries that share a result.

Such queries differ in their variable names, so a body is a template for Python's `%`, with `%(N)b` for the name
of column N and every other percent sign doubled. Naming the columns is then one pass.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

from sparqlwatch.model import events
from sparqlwatch.model.rows import Row
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.terms import Term, to_json
from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.results.messages import Body

_json = msgspec.json.Encoder().encode
_HEADER_BYTES = 2048
_POSITION_BYTES = 16
"""More than any position takes, with its comma."""


class Line(NamedTuple):
    """An `events.Entry` before rendering. `provenance` is the JSON of its list of monomials."""

    row: Row
    weight: int
    positions: list[int] | None = None
    provenance: str | None = None
    truncated: bool = False


def body(
    kind: events.Kind,
    removed: Iterable[Line] = (),
    added: Iterable[Line] = (),
    *,
    names: int = 0,
    limit: int = 2**62,
    **fields: object,
) -> Body:
    if kind == "status":
        fields = {name: mask(value) if isinstance(value, str) else value for name, value in fields.items()}
    return Body(kind, list(parts(removed, added, names, limit, fields)))


def parts(
    removed: Iterable[Line], added: Iterable[Line], names: int, limit: int, fields: Mapping[str, object]
) -> Iterator[bytes]:
    """Split the rows into parts of at most `limit` bytes, once variables of up to `names` bytes are named.

    Every part repeats `fields`, but for those that are None.
    """
    extra = b"".join(b',"%s":%s' % (name.encode(), _json(value)) for name, value in fields.items() if value is not None)
    extra = _literal(extra)
    room = limit - _HEADER_BYTES - len(extra) - names
    lists: tuple[list[bytes], list[bytes]] = ([], [])
    used = 0

    def take() -> bytes:
        part = b'"removed":[%s],"added":[%s]%s}' % (b",".join(lists[0]), b",".join(lists[1]), extra)
        lists[0].clear()
        lists[1].clear()
        return part

    for side, lines in zip(lists, (removed, added), strict=True):
        for line in lines:
            for entry in _entries(line, room - names):
                size = len(entry) + names + 1
                if used and used + size > room:
                    yield take()
                    used = 0
                side.append(entry)
                used += size
    yield take()


def name_bytes(variables: Sequence[str]) -> int:
    """How much longer naming these variables can make one row."""
    return sum(len(name.encode()) + 3 for name in variables)


def event_bytes(source: Body, variables: Sequence[str]) -> int:
    """No event of this body is larger, if its part is one row. Parts of several rows are held to `body`'s limit."""
    return max(source.largest, *map(len, source.parts)) + _HEADER_BYTES + 2 * name_bytes(variables)


def labels(key: Sequence[str], to: Sequence[str], epoch: str) -> bytes:
    """The fields that only the events of some queries have, for `event`."""
    return (b'"key":%s,' % _json(key) if key else b"") + (
        b'"to":%s,"epoch":%s,' % (_json(to), _json(epoch)) if to else b""
    )


def event(
    query: str, seq: int, time: int, variables: Sequence[str], source: Body, part: int, own: bytes = b""
) -> bytes:
    text = source.parts[part] % {b"%d" % column: name.encode() for column, name in enumerate(variables)}
    return b'{"version":%d,"query":%s,"seq":%d,"kind":"%s","time":"%s","vars":%s,"last":%s,%s%s' % (
        events.VERSION,
        _json(query),
        seq,
        source.kind.encode(),
        format_instant(time).encode(),
        _json(variables),
        b"true" if is_last(source, part) else b"false",
        own,
        text,
    )


def is_last(source: Body, part: int) -> bool:
    return part == len(source.parts) - 1 and not source.more


def _literal(text: bytes) -> bytes:
    return text.replace(b"%", b"%%")


@lru_cache(maxsize=65_536)
def _cell(column: int, term: Term) -> bytes:
    return b'"%%(%d)b":%s' % (column, _literal(_json(to_json(term))))


def _entries(line: Line, room: int) -> Iterator[bytes]:
    """One entry, or several where a long list of positions would not fit."""
    cells = b",".join([_cell(column, term) for column, term in enumerate(line.row) if term is not None])
    tail = b""
    if line.provenance is not None:
        tail = b',"provenance":' + _literal(line.provenance.encode())
        if line.truncated:
            tail += b',"provenance_truncated":true'
    if line.positions is None:
        yield b'{"row":{%s},"count":%d%s}' % (cells, line.weight, tail)
        return
    most = max(1, (room - len(cells) - len(tail)) // _POSITION_BYTES)
    for start in range(0, len(line.positions), most):
        positions = line.positions[start : start + most]
        yield b'{"row":{%s},"count":%d,"positions":%s%s}' % (cells, len(positions), _json(positions), tail)
