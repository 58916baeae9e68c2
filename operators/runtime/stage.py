"""What an operator's logic sees of Flink: one key, its state, a clock, a timer and a way to send.

A `Logic` object is a cache. It is built from the key's state when the key is first needed, also after a
recovery or a rescale, and is closed when that state is empty. A checkpoint may fall between any two calls,
so each call must leave in the store all that the object could not rebuild. Messages from one key to
another keep their order.

A call may take long, and run on another thread, but a key has one call at a time.
"""

from collections.abc import Callable, Collection
from enum import StrEnum
from typing import Any, Protocol, Self, TypeAlias

from msgspec import Struct

from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.state import Store


class Stage(StrEnum):
    """The keyed operators, in the order of the topology. The values are their uids."""

    INVENTORY = "inventory"
    REGISTER = "register"
    SHARE = "share"
    FEED = "feed"
    POLL = "poll"
    DIFF = "diff"
    MATCH = "match"
    ADMIT = "admit"
    ROUTE = "route"
    PROBE = "probe"
    JOIN = "join"
    RESULT = "result"
    PUBLISH = "publish"


Convert: TypeAlias = Callable[[Collection[Any]], Collection[Any]]


class Message(Struct, tag_field="op", omit_defaults=True):
    """What stages send each other, as MessagePack. Some wait in keyed state, so tags and field names never change."""

    def map_rows(self, convert: Convert) -> Self:
        """A copy in which all rows that may be `Packed` are converted, always in the same order."""
        raise NotImplementedError


class Context(Protocol):
    """Use it only inside the constructor, `on_message` and `on_timer`, and on their thread."""

    key: str
    store: Store
    settings: Settings

    def now(self) -> int:
        """Processing time in milliseconds."""

    def set_timer(self, time: int) -> None:
        """Have `on_timer` called by then. A key has one timer: the earliest time wins, and it fires once."""

    def send(self, stage: Stage, key: str, message: object) -> None:
        """Send a message to a later stage."""

    def send_ahead(self, stage: Stage, key: str, rows: Collection[Any]) -> bool:
        """Send the next piece of rows that a later message may hold. Gives whether all have gone."""

    def write(self, channel: Channel | None, key: str, value: bytes | None) -> None:
        """Write a record out of the job. With no channel, it goes to the stream whose IRI is the key."""

    def count(self, metric: str, amount: int = 1) -> None:
        """Add to a Flink counter of this subtask."""

    def gauge(self, metric: str, value: int) -> None:
        """Set this key's value of a Flink gauge, which shows the largest among the subtask's keys."""


class Logic:
    """The behaviour of one key of one stage."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def on_message(self, message: Any) -> None:
        raise NotImplementedError

    def on_timer(self) -> None:
        """The timer fired. It may also fire early, or for a key that no longer has state."""

    def close(self) -> None:
        """Release threads and connections. The context may not be used."""

    def on_abort(self, message: Any, cause: str) -> None:
        """`on_message` raised, and the message is lost. This object is new, and should tell whom that affects."""
