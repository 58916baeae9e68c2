"""What the route stage takes, by family."""

from typing import Self, TypeAlias

from msgspec import field
from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.operators.results.messages import Attach, Detach
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Convert, Message
from sparqlwatch.operators.windows.messages import ToWindows


class Update(Message, tag="Update"):
    """One input changed, all at once: `changes` for operands that the family has, `loads` for new ones.

    A load replaces whatever the family still holds of that operand. `failures` has the cause for each source
    of the input that is failing now, and `advice` what the input's users should be told of one.
    """

    input: str
    changes: dict[str, AnyRows] = {}
    loads: list[tuple[Operand, AnyRows]] = []
    failures: dict[str, str] = {}
    advice: dict[str, str] = {}

    def map_rows(self, convert: Convert) -> Self:
        changes = {name: convert(rows) for name, rows in self.changes.items()}
        return replace(self, changes=changes, loads=[(operand, convert(rows)) for operand, rows in self.loads])


class Release(Message, tag="Release"):
    """These operands get no more updates. With `last`, none of the input's do."""

    input: str
    operands: list[str] = field(name="feeds")
    last: bool


class Commits(Message, tag="Commits"):
    """Transactions of a feed, each as what it changed by operand."""

    changes: list[dict[str, AnyRows]]

    def map_rows(self, convert: Convert) -> Self:
        return replace(self, changes=[{name: convert(rows) for name, rows in own.items()} for own in self.changes])


class FeedEnded(Message, tag="FeedEnded"):
    """The feed of these plans has no more changes, or has failed with the `error`."""

    plans: list[str]
    source: str
    error: str | None = None


class FromFeed(Message, tag="FromFeed"):
    """The input of an `Update` or a `Release` is the feed, for all its patterns."""

    item: Update | Commits | Release | FeedEnded

    def map_rows(self, convert: Convert) -> Self:
        return replace(self, item=self.item.map_rows(convert)) if isinstance(self.item, Update | Commits) else self


class Hold(Message, tag="Hold"):
    """What comes from feeds after this waits until each of these plans has its first answers, or fails to get them."""

    plans: list[str]


ToRoute: TypeAlias = Attach | Detach | Update | Release | FromFeed | Hold | ToWindows
