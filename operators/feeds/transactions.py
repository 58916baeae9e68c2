"""From a feed's changes to whole transactions. Each partition has at most one open, which is keyed state.

Invariant: a transaction is given whole or not at all. One with a flaw, or that never ends, is a dead letter.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Literal

from msgspec import Struct

from sparqlwatch.model.changes import Abort, Begin, Change, Commit, Edit, EndOfMessage, Part, as_patch
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.operators.runtime.state import Store

_OPEN, _EDITS = "open", "edits/"
_KEPT_FLAWED_BYTES = 2**16


class _Open(Struct):
    """It is ended by its message, by a `Commit`, or by its last part. `next` is the part that must follow."""

    kind: Literal["message", "commit", "parts"]
    name: str = "a transaction"
    next: int = 0
    parts: int = 0
    in_part: bool = False
    size: int = 0
    cause: str | None = None
    flawed: bytes = b""
    stored: int = 0
    """How many of its edits."""


class Transactions:
    """`set_aside` takes the reason and the text."""

    def __init__(self, store: Store, most_triples: int, set_aside: Callable[[str, bytes], None]) -> None:
        self._store, self._most_triples, self._set_aside = store, most_triples, set_aside
        self._open: dict[int, tuple[_Open, list[Edit]]] = {}
        self._unsaved: set[int] = set()
        for name, state in dict[str, _Open](store.items(_OPEN, _Open)).items():
            edits: dict[str, list[Edit]] = dict(store.items(_EDITS + name, list[Edit]))
            self._open[int(name)] = state, list(chain.from_iterable(edits.values()))

    def take(self, partition: int, item: Change | Rejected) -> Iterator[list[Edit]]:
        """Gives the transactions that the item commits."""
        state = self._open[partition][0] if partition in self._open else None
        self._unsaved.add(partition)
        match item:
            case EndOfMessage() if state:
                state.in_part = False
                if state.kind == "message" or (state.kind == "parts" and state.next >= state.parts):
                    yield from self._close(partition)
            case Commit():
                yield from self._close(partition)
            case Abort():
                list(self._close(partition))
            case Begin():
                yield from self._give_way(partition)
                self._open[partition] = _Open("commit"), []
            case Part(name, number, count):
                if not (state and (state.name, state.next) == (name, number)):
                    yield from self._give_way(partition)
                    cause = f"part {number + 1} of {count} came without those before it" if number else None
                    self._open[partition] = (state := _Open("parts", name, parts=count, cause=cause)), []
                state.next, state.in_part = number + 1, True
            case EndOfMessage():
                pass
            case _:
                if state and state.kind == "parts" and not state.in_part:
                    yield from self._give_way(partition)
                self._add(*self._open.setdefault(partition, (_Open("message"), [])), item)

    def finish(self) -> None:
        """The feed has ended."""
        for partition, (state, _) in list(self._open.items()):
            state.cause = state.cause or "the feed ended before it did"
            list(self._close(partition))

    def save(self) -> None:
        for partition in self._unsaved & self._open.keys():
            state, edits = self._open[partition]
            if len(edits) > state.stored:
                self._store.put(f"{_EDITS}{partition}", f"{state.stored:012x}", edits[state.stored :])
                state.stored = len(edits)
            self._store.put(_OPEN, str(partition), state)
        self._unsaved.clear()

    def _add(self, state: _Open, edits: list[Edit], item: Edit | Rejected) -> None:
        if isinstance(item, Rejected):
            state.cause, state.flawed = state.cause or item.reason, (state.flawed + item.record)[:_KEPT_FLAWED_BYTES]
            return
        state.size += len(getattr(item, "quads", ())) or 1
        if state.size > self._most_triples:
            state.cause = f"it has more than the limit of {self._most_triples:,} triples (streams.graph_triples)"
        else:
            edits.append(item)

    def _give_way(self, partition: int) -> Iterator[list[Edit]]:
        if partition in self._open and (state := self._open[partition][0]).kind != "message":
            state.cause = state.cause or "the next one began before it had ended"
        return self._close(partition)

    def _close(self, partition: int) -> Iterator[list[Edit]]:
        if partition not in self._open:
            return
        state, edits = self._open.pop(partition)
        self._store.delete(_OPEN, str(partition))
        self._store.clear(f"{_EDITS}{partition}")
        if state.cause is None:
            yield edits
        else:
            text = state.flawed + "".join(map(as_patch, edits)).encode()
            self._set_aside(f"{state.name} was set aside: {state.cause}" if text else state.cause, text)
