"""What the admit stage takes, by stream. `Listen` and `Unlisten` come by way of every split."""

from typing import NamedTuple, TypeAlias

import msgspec
from msgspec import Raw, Struct

from sparqlwatch.model.events import State
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import PlainQuads, plain
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.runtime.packed import compress, decompress
from sparqlwatch.operators.runtime.stage import Message
from sparqlwatch.operators.subscriptions import Entry, Evaluated
from sparqlwatch.operators.windows.messages import SentBatch


class Listen(Message, tag="Listen"):
    """A query reads the stream `registration.plan.streams[stream]`."""

    registration: Registration
    stream: int


class Subscribed(Message, tag="Subscribed"):
    """Stands for the `Listen` of a subscription."""

    entry: Entry


class Unlisten(Message, tag="Unlisten"):
    query: str
    epoch: str
    stream: int
    plan: str
    splits: int = 1


class Mark(Message, tag="Mark"):
    """Stands for the `Listen`, `Subscribed` or `Unlisten` that the first split passes on at this place."""


class Matches(NamedTuple):
    """What a batch gave one family: how many rows each operand has, and as int32 the lines of all those in turn."""

    family: str
    stream: int
    batch: SentBatch
    sizes: dict[str, int]
    lines: bytes


class Read(Message, tag="Read"):
    """A batch of events, read at `time`. `drained`, `resumptions` and `note` are as in a reader's `Batch`.

    With `drained`, `time` is that of its check. `texts` are the events, for dead letters and for the subscriptions,
    which need only those that may be parts.
    """

    time: int
    times: list[int] = []
    partitions: list[int] = []
    sizes: list[int] = []
    texts: bytes = b""
    evaluated: list[Evaluated] = []
    matches: list[Matches] = []
    drained: list[int] | None = None
    resumptions: dict[int, int] = {}
    note: str = ""


class Stored(Message, tag="Stored"):
    """State that release fd4679d kept in the match stage, as tables, names and values. More may follow."""

    entries: list[tuple[str, str, Raw]]


class SplitState(Struct, array_like=True, frozen=True):
    """It has no `partitions` until it knows where it starts."""

    state: State = "live"
    message: str = ""
    partitions: tuple[int, ...] | None = None
    ended: bool = False


class FromSplit(Message, tag="FromSplit"):
    """`state` is the split's after the `item`."""

    stream: str
    split: int
    splits: int
    state: SplitState
    item: Listen | Subscribed | Unlisten | Mark | Read | None = None


ToAdmit: TypeAlias = FromSplit | Stored

_Text: TypeAlias = tuple[str, int, str, str | None, int, str, int | None, bool]
_decode = msgspec.msgpack.Decoder(list[_Text]).decode


def pack_events(events: list[StreamEvent]) -> bytes:
    texts: list[_Text] = []
    for event in events:
        quads, marks = plain(event.quads), (event.size, event.timed) if type(event) is MarkedEvent else (None, True)
        texts.append((event.name, event.time, quads.text, quads.graph, len(quads), event.scope, *marks))
    return compress(msgspec.msgpack.encode(texts))


def unpack_events(texts: bytes) -> list[StreamEvent]:
    return [
        MarkedEvent(name, time, PlainQuads(text, graph, count), scope, size, timed)
        for name, time, text, graph, count, scope, size, timed in _decode(decompress(texts))
    ]
