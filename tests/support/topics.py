"""A topic in memory, for a `Pipeline` whose test must decide just when each event is read."""

import pyoxigraph

from sparqlwatch.jobs import stages
from sparqlwatch.model.options import Options
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.runtime.readers import Batch, Position
from tests.support.streams import EX


class MemoryTopic:
    def __init__(self, monkeypatch, partitions=1):
        self.batches, self.partitions, self.events = [], partitions, 0
        monkeypatch.setattr(
            stages, "open_reader", lambda stream, split, position, _: _Reader(self, stream, split, position)
        )

    def options(self, **more):
        return Options(stream={EX + "s": "kafka:topic"}, **more)

    def publish(self, job, events, drained=None):
        """Each is (partition, time, Turtle). The job reads them as one batch, and settles."""
        items = []
        for partition, time, text in events:
            quads = list(pyoxigraph.parse(f"@prefix : <{EX}> . {text}", pyoxigraph.RdfFormat.TURTLE))
            items.append((partition, StreamEvent(f"<{EX}e{self.events}>", time, quads)))
            self.events += 1
        self.batches.append((items, drained))
        self.catch_up(job)

    def catch_up(self, job):
        job.pass_time(100, times=2)


class _Reader:
    """Every partition's offset is the number of batches."""

    def __init__(self, topic, stream, split, position):
        self._topic, self._read = topic, max(position.offsets.values(), default=0) if position else None
        self._own = range(split, topic.partitions, stream.splits)

    def read(self, _now):
        if self._read is None:
            self._read, items, drained = len(self._topic.batches), [], None
        elif self._read < len(self._topic.batches):
            items, drained = self._topic.batches[self._read]
            self._read += 1
        else:
            return None
        items = [item for item in items if item[0] in self._own]
        drained = drained and [number for number in drained if number in self._own]
        return Batch(position=Position(dict.fromkeys(self._own, self._read)), items=items, drained=drained)

    def close(self):
        pass
