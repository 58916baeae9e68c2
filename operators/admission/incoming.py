"""A batch of events on its way to every listener. It keeps why any of them refused an event."""

from functools import cached_property
from itertools import accumulate

from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.admission.messages import Read, unpack_events
from sparqlwatch.operators.admission.splits import Overall


class Incoming:
    """`checked` are the split's partitions, if they count as checked for being idle. `is_drained` is of all splits.

    `refusals` and `late` are by the event's place, and `starts` has each event's first line and then their count.
    """

    def __init__(
        self, read: Read, split: int, stream: Overall, checked: tuple[int, ...] | None, is_drained: bool
    ) -> None:
        self.read, self.split, self.stream, self.checked, self.is_drained = read, split, stream, checked, is_drained
        self.starts = [0, *accumulate(read.sizes)]
        self.matches = {(each.family, each.stream): each for each in read.matches}
        self.refusals: dict[int, str] = {}
        self.late: set[int] = set()

    @cached_property
    def events(self) -> list[StreamEvent]:
        return unpack_events(self.read.texts)
