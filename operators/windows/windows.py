"""The windows of a family: from events to slides.

Law: after the moves up to a slide, each window has the pieces of just those events that are in the one that has closed
by that slide's end, among the events that came since its group began.

A plan that begins after an event has passed starts a group of its own. When two groups come to hold the same events
and go by one clock, the smaller moves into the larger. With RANGE 4 and STEP 2, and `b` beginning after the event at 3:

    events    1  3  .  4  5  .  6  7  .  8
    a's group       1 3      1 3 4 5      4 5 6 7
    b's group                    4 5      4 5 6 7    the same, so b moves

The state is the events that some window still needs, and small records of the groups and their members. It grows with
the windows and with the distance between the streams, never with their length.
"""

from collections.abc import Iterable, Iterator

from sparqlwatch.model.times import format_instant
from sparqlwatch.operators.join.messages import Move
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.windows.events import Batch, StoredEvents
from sparqlwatch.operators.windows.group import Group, Member, Record
from sparqlwatch.operators.windows.messages import (
    NEVER,
    Arrivals,
    Begin,
    Changed,
    FromWindows,
    Moved,
    SameClock,
    SentBatch,
)
from sparqlwatch.operators.windows.timeline import Progress

MEMBERS, GROUPS = "window-members", "window-groups"
_NEXT_GROUP = "next-window-group"
"""A number is not used again, as a plan that has ended or failed still reads its group's operands."""


class Windows:
    """Call `restore` first. Methods that give outputs do their work as those are taken."""

    def __init__(self, context: Context) -> None:
        self._context, self._store = context, context.store
        self._events = StoredEvents(context.store)
        self.members: dict[str, Member] = dict(context.store.items(MEMBERS, Member))
        self._groups: dict[int, Group] = {}
        self._closed: list[int] = []

    def restore(self) -> dict[int, list[Move]]:
        """Rebuild the stored windows. Gives for each group the moves that would fill them."""
        for member in self.members.values():
            if member.group is not None:
                if member.group not in self._groups:
                    record: Record | None = self._store.get(GROUPS, str(member.group), Record)
                    assert record
                    self._groups[member.group] = Group(member.group, member.layout, record)
                self._groups[member.group].add([member])
        for batch in self._events.load():
            for group in self._groups.values():
                if batch.first >= group.record.first:
                    group.timeline.add(batch.stream, batch.of_group(group.number))
        return {number: group.timeline.restore().moves for number, group in self._groups.items()}

    def batches(self) -> list[SentBatch]:
        return self._events.sent()

    def take_ended(self) -> tuple[list[int], list[SentBatch]]:
        """The groups that have closed since it was last asked, and the batches that are no longer needed."""
        ended = self._closed, self._events.forgotten
        self._closed, self._events.forgotten = [], []
        return ended

    def is_reading(self, plan: str) -> bool:
        return bool((member := self.members.get(plan)) and member.reading and not member.error)

    def begin(self, message: Begin) -> None:
        group = next((group for group in self._groups.values() if group.record.clock == message.clock), None)
        if group is None:
            number, events = self._store.get(_NEXT_GROUP, "", int) or 0, self._count()
            self._store.put(_NEXT_GROUP, "", number + 1)
            record = Record(message.clock, events + 1, Progress(events=events))
            group = self._groups[number] = Group(number, message.layout, record)
            self._store.put(GROUPS, str(number), record)
        member = self.members[message.layout.plan] = Member(message.layout, None)
        member.reading = group.is_reading
        group.add([member])
        self._save(member)

    def activate(self, member: Member) -> Iterator[FromWindows]:
        """The buckets have its subplans."""
        assert member.group is not None
        member.active, group = True, self._groups[member.group]
        group.inactive.discard(member.layout.plan)
        self._save(member)
        return self._advance([group])

    def withdraw(self, member: Member) -> Iterator[FromWindows]:
        """Its plan has gone, so its group need not wait for it."""
        group = None if member.group is None else self._groups[member.group]
        self._stop([member])
        return self._advance([group] if group and group.members else [])

    def leave(self, member: Member) -> None:
        """One more of its streams has sent its last message."""
        member.left += 1
        self._save(member)
        if member.left == len(member.layout.streams):
            del self.members[member.layout.plan]
            self._store.delete(MEMBERS, member.layout.plan)
        if not self.members:
            self._store.clear(_NEXT_GROUP)

    def receive(self, message: Arrivals) -> Iterator[FromWindows]:
        groups = [group for group in self._groups.values() if group.record.clock in message.clocks]
        verdicts = {group.number: message.clocks[group.record.clock] for group in groups}
        refused = {number: verdict.refused for number, verdict in verdicts.items() if verdict.refused}
        batch = Batch(message.stream, self._count() + 1, message.events, refused, message.batch)
        if groups and batch.events:
            self._events.add(batch)
        elif message.batch:
            self._events.forgotten.append(message.batch)
        for group in groups:
            was_reading, watermark = group.is_reading, verdicts[group.number].watermark
            group.timeline.receive(message, batch.of_group(group.number), watermark)
            group.record.progress.events = batch.first + len(batch.events) - 1
            if group.is_reading and not was_reading:
                for member in group.members.values():
                    member.reading = True
                    self._save(member)
                yield Changed(list(group.members))
        yield from self._advance(groups)

    def unite_clocks(self, message: SameClock) -> None:
        for group in self._groups.values():
            if group.record.clock == message.clock:
                group.record.clock = message.other
                self._store.put(GROUPS, str(group.number), group.record)

    def fail(self, source: str, cause: str) -> Changed:
        """A stream cannot be read any further."""
        return self._fail([member for member in self.members.values() if member.group is not None], source, cause)

    def resume(self) -> Iterator[FromWindows]:
        """For the timer: go on with a long run of slides that was interrupted."""
        return self._advance(list(self._groups.values()))

    def _count(self) -> int:
        """The number of the last event."""
        return max((group.record.progress.events for group in self._groups.values()), default=0)

    def _advance(self, groups: list[Group]) -> Iterator[FromWindows]:
        for group in groups:
            yield from group.slides()
            if group.record.progress.finished:
                members = list(group.members.values())
                for member in members:
                    member.ended = True
                self._stop(members)
                yield Changed([member.layout.plan for member in members])
            elif members := group.holding_too_much(self._context.settings.streams.held_rows):
                yield self._fail(members, *self._overflow(group))
            if group.members:
                self._store.put(GROUPS, str(group.number), group.record)
                if group.timeline.interrupted:
                    self._context.set_timer(self._context.now())
        if len(groups) > 1:
            yield from self._merge([group for group in groups if group.members and group.is_up_to_date])
        if groups and (timelines := [group.timeline for group in self._groups.values()]):
            self._events.forget(lambda stream: min(timeline.oldest(stream) for timeline in timelines))
            self._context.gauge("window_held_rows", max(timeline.held() for timeline in timelines))

    def _merge(self, groups: list[Group]) -> Iterator[Moved]:
        largest: dict[object, Group] = {}
        for group in sorted(groups, key=lambda group: -len(group.members)):
            sizes = [(frame.size(), frame.oldest()) for frame in group.timeline.frames]
            other = largest.setdefault((group.record.clock, *sizes), group)
            if other is not group and other.holds_the_same(group):
                members = list(group.members.values())
                other.add(members)
                self._drop(group)
                for member in members:
                    self._save(member)
                self._context.count("windows_merged")
                yield Moved([member.layout.plan for member in members])

    def _overflow(self, group: Group) -> tuple[str, str]:
        streams, progress, limit = group.layout.streams, group.record.progress, self._context.settings.streams.held_rows
        message = f"more than {limit:,} rows are waiting for a window to close (streams.held_rows)"
        times = [
            (progress.streams[number].watermark if number in progress.streams else NEVER, stream.iri)
            for number, stream in enumerate(streams)
            if number not in progress.streams or not progress.streams[number].ended
        ]
        time, slowest = min(times, default=(NEVER, streams[0].iri))
        if group.inactive:
            message += ": windows close only when every SERVICE clause has had its first answer"
        elif len(streams) > 1:
            reached = "has given no event" if time == NEVER else f"has only reached {format_instant(time)}"
            message += f": <{slowest}> {reached}, and the streams of one query must cover the same time"
        return slowest, message

    def _fail(self, members: list[Member], source: str, cause: str) -> Changed:
        for member in members:
            member.error = source, cause
        self._stop(members)
        return Changed([member.layout.plan for member in members])

    def _stop(self, members: Iterable[Member]) -> None:
        for member in members:
            if member.group is not None:
                group = self._groups[member.group]
                group.remove(member)
                self._save(member)
                if not group.members:
                    self._drop(group)

    def _drop(self, group: Group) -> None:
        del self._groups[group.number]
        self._closed.append(group.number)
        self._store.delete(GROUPS, str(group.number))
        if not self._groups:
            self._events.clear()
            self._context.gauge("window_held_rows", 0)

    def _save(self, member: Member) -> None:
        self._store.put(MEMBERS, member.layout.plan, member)
