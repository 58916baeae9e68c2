"""The plans of a family whose windows hold the same events."""

from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.operators.join.messages import WindowTable
from sparqlwatch.operators.windows.messages import Layout, Slide, Slides
from sparqlwatch.operators.windows.timeline import Progress, Timeline

_MESSAGE_ROWS = 50_000
"""Slides travel together up to this many rows."""
_SLIDE_ROWS = 10
"""What a slide weighs beside its rows, so that a message of empty ones is bounded too."""


class Member(Struct):
    """A plan that has begun. It has no `group` once it has ended, failed or been removed.

    It is `active` when the buckets have its subplans. `error` is a source and a cause. `left` counts its streams.
    """

    layout: Layout
    group: int | None
    active: bool = False
    reading: bool = False
    ended: bool = False
    error: tuple[str, str] | None = None
    left: int = 0

    def operands(self) -> dict[str, Operand]:
        """As its group has them, by their id in the plan."""
        suffix = f"@{self.group}" if self.group else ""
        return {operand.id: replace(operand, id=operand.id + suffix) for operand in self.layout.operands}

    def tables(self) -> list[WindowTable]:
        """One for each of its `operands`."""
        windows = {source.id: source.window or 0 for source in self.layout.inputs}
        return [
            WindowTable(operand.id, name, operand.provenance, self.group or 0, windows[operand.input])
            for name, operand in self.operands().items()
        ]


class Record(Struct, array_like=True):
    """What is stored of a group. It has no event whose number is below `first`."""

    clock: int
    first: int
    progress: Progress


class Group:
    """Its members' layouts differ only in their inputs. It slides only while none of them is `inactive`."""

    def __init__(self, number: int, layout: Layout, record: Record) -> None:
        self.number, self.layout, self.record = number, layout, record
        self.timeline = Timeline(layout, record.progress)
        self.members: dict[str, Member] = {}
        self.inactive: set[str] = set()
        self._users: Counter[str] = Counter()

    @property
    def is_reading(self) -> bool:
        return sum(stream.reading for stream in self.record.progress.streams.values()) == len(self.layout.streams)

    @property
    def is_up_to_date(self) -> bool:
        """Whether it has closed a window, and every one that its watermark allows."""
        return self.record.progress.last_end is not None and not (self.inactive or self.timeline.interrupted)

    def add(self, members: Iterable[Member]) -> None:
        for member in members:
            member.group, self.members[member.layout.plan] = self.number, member
            if not member.active:
                self.inactive.add(member.layout.plan)
            for table in member.tables():
                self._users[table.operand] += 1
                if self._users[table.operand] == 1:
                    self.timeline.frames[table.window].add_operand(table.operand)

    def remove(self, member: Member) -> None:
        for table in member.tables():
            self._users[table.operand] -= 1
            if not self._users[table.operand]:
                del self._users[table.operand]
                self.timeline.frames[table.window].remove_operand(table.operand)
        del self.members[member.layout.plan]
        self.inactive.discard(member.layout.plan)
        member.group = None

    def slides(self) -> Iterator[Slides]:
        slides: list[Slide] = []
        size = 0
        for slide in self.timeline.slides() if self.is_reading and not self.inactive else ():
            if size > _MESSAGE_ROWS:
                yield Slides(slides, self.number)
                slides, size = [], 0
            slides.append(slide)
            size += _SLIDE_ROWS + slide.rows
        if slides:
            yield Slides(slides, self.number)

    def holding_too_much(self, limit: int) -> list[Member]:
        """Those that must go for the waiting rows to be within the limit. The one with the most goes first."""
        if (excess := self.timeline.held() - limit) <= 0:
            return []
        sizes = sum((frame.waiting_rows() for frame in self.timeline.frames), Counter[str]())
        operands = {name: [operand.id for operand in each.layout.operands] for name, each in self.members.items()}
        users, chosen = self._users.copy(), []
        for name in sorted(operands, key=lambda name: -sum(sizes[operand] for operand in operands[name])):
            if excess > 0:
                chosen.append(self.members[name])
                users.subtract(operands[name])
                excess -= sum(sizes[operand] for operand in operands[name] if not users[operand])
        return chosen

    def holds_the_same(self, other: "Group") -> bool:
        pairs = zip(self.timeline.frames, other.timeline.frames, strict=True)
        return all(own.events() == theirs.events() for own, theirs in pairs)
