"""The plans of a family whose windows hold the same events."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Rows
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
    numbers: tuple[int, ...]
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

    def places(self) -> Iterator[tuple[int, int, Operand]]:
        """The window and the number of the input, for each of its `operands`."""
        inputs = {
            source.id: (source.window or 0, n) for source, n in zip(self.layout.inputs, self.numbers, strict=True)
        }
        return ((*inputs[operand.input], operand) for operand in self.operands().values())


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
        return len(self.record.progress.streams) == len(self.layout.streams)

    @property
    def is_up_to_date(self) -> bool:
        """Whether it has closed a window, and every one that its watermark allows."""
        return self.record.progress.last_end is not None and not (self.inactive or self.timeline.interrupted)

    def add(self, members: Iterable[Member]) -> dict[str, Rows]:
        """Gives the rows of the operands that are new."""
        new: defaultdict[int, dict[int, list[Operand]]] = defaultdict(dict)
        for member in members:
            member.group, self.members[member.layout.plan] = self.number, member
            if not member.active:
                self.inactive.add(member.layout.plan)
            for window, number, operand in member.places():
                self._users[operand.id] += 1
                if self._users[operand.id] == 1:
                    new[window].setdefault(number, []).append(operand)
        frames = self.timeline.frames
        return {name: rows for window, own in new.items() for name, rows in frames[window].add_operands(own).items()}

    def remove(self, member: Member) -> None:
        for window, number, operand in member.places():
            self._users[operand.id] -= 1
            if not self._users[operand.id]:
                del self._users[operand.id]
                self.timeline.frames[window].remove_operand(number, operand.id)
        del self.members[member.layout.plan]
        self.inactive.discard(member.layout.plan)
        member.group = None

    def slides(self) -> Iterator[Slides]:
        slides: list[Slide] = []
        size = 0
        for slide in self.timeline.slides() if self.is_reading and not self.inactive else ():
            if size > _MESSAGE_ROWS:
                yield Slides(slides, group=self.number)
                slides, size = [], 0
            slides.append(slide)
            size += _SLIDE_ROWS + sum(map(len, slide.changes.values()))
        if slides or self.record.progress.finished:
            yield Slides(slides, self.record.progress.finished, self.number)

    def holding_too_much(self, limit: int) -> list[Member]:
        """Those that must go for the waiting rows to be within the limit. The one with the most goes first."""
        if (excess := self.timeline.held() - limit) <= 0:
            return []
        sizes = sum((frame.waiting_rows() for frame in self.timeline.frames), Counter[int]())
        users = Counter(number for member in self.members.values() for number in member.numbers)
        chosen = []
        for member in sorted(self.members.values(), key=lambda member: -sum(sizes[n] for n in member.numbers)):
            if excess > 0:
                chosen.append(member)
                users.subtract(member.numbers)
                excess -= sum(sizes[number] for number in member.numbers if not users[number])
        return chosen

    def holds_the_same(self, other: "Group") -> bool:
        pairs = zip(self.timeline.frames, other.timeline.frames, strict=True)
        return all(own.events() == theirs.events() for own, theirs in pairs)
