"""The order of a file's events: sorting them, and finding those that are far ahead of the rest."""

import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import closing

from sparqlwatch.connectors.rdf.rules import FAR
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.stream_events import Parsed, StreamEvent
from sparqlwatch.operators.admission.messages import pack_events, unpack_events

_DAY = 86_400_000
_FOLLOWERS, _TIMES_THEIR_SPAN = 100, 10


def in_time_order(items: Iterator[Parsed]) -> Iterator[Parsed | int]:
    """Events of one time keep their order. They wait in a temporary file. A number counts triples that went there.

    Of a file that breaks off, no event is given: any window might lack some.
    """
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as database:
            database.execute("CREATE TABLE events (time INTEGER, event BLOB)")
            database.execute("CREATE INDEX by_time ON events (time)")
            for item in items:
                if isinstance(item, StreamEvent):
                    database.execute("INSERT INTO events VALUES (?, ?)", (item.time, pack_events([item])))
                yield len(item.quads) if isinstance(item, StreamEvent) else item
            for (packed,) in database.execute("SELECT event FROM events ORDER BY time, rowid"):
                yield from unpack_events(packed)
    except sqlite3.OperationalError as error:
        raise UserError(f"--sort needs room for the file's events in the temporary folder: {error}") from None


def with_resumptions(items: Iterator[Parsed]) -> Iterator[tuple[Parsed, int | None]]:
    """An event that is far ahead comes with the time at which the file goes on after it.

    That is the time which three quarters of the next events do not pass. Far is more than a day, and more than ten
    times what the file moves on around the event.
    """
    coming: deque[Parsed] = deque()
    failure: UserError | None = None
    previous: int | None = None

    def followers() -> list[int]:
        nonlocal failure
        room = FAR - sum(map(_weight, coming))
        try:
            while not failure and len(coming) < _FOLLOWERS and room > 0 and (item := next(items, None)):
                coming.append(item)
                room -= _weight(item)
        except UserError as error:
            failure = error
        return sorted(item.time for item in coming if isinstance(item, StreamEvent))

    while item := coming.popleft() if coming else None if failure else next(items, None):
        resumption = None
        if isinstance(item, StreamEvent):
            if (previous is None or item.time - previous > _DAY) and (times := followers()):
                quarter = (len(times) - 1) // 4
                first, last = min(times[quarter], times[quarter] if previous is None else previous), times[-1 - quarter]
                resumption = last if item.time - last > max(_DAY, _TIMES_THEIR_SPAN * (last - first)) else None
            previous = item.time if resumption is None else previous
        yield item, resumption
    if failure:
        raise failure


def _weight(item: Parsed) -> int:
    return len(item.quads) if isinstance(item, StreamEvent) else 1
