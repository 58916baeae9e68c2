"""The subscriptions of one split and of the admit stage, fed with Kafka records and read as a subscriber would."""

import msgspec

from sparqlwatch.connectors.rdf import Record, RecordParser
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.events import Event
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import DeadLetter
from sparqlwatch.operators.results import render
from sparqlwatch.operators.runtime.stage import Logic
from sparqlwatch.operators.subscriptions import SplitSubscriptions, Subscriptions
from tests.operators.subscriptions.workload import STREAM
from tests.support.stage import StageRig


class _Host(Logic):
    def __init__(self, context):
        self.subscriptions = Subscriptions(context)

    def on_message(self, action):
        action(self.subscriptions)

    def on_timer(self):
        self.subscriptions.on_timer()


class _SplitHost(Logic):
    def __init__(self, context):
        self.subscriptions = SplitSubscriptions(context)

    def on_message(self, action):
        action(self.subscriptions)


class Rig(StageRig):
    def __init__(self, settings=None):
        super().__init__(_Host, settings=settings)
        self.split, self.registrations = StageRig(_SplitHost, settings=settings), {}
        self.split.counters = self.counters

    def in_split(self, action):
        results, self.split.time = [], self.time
        self.split.deliver(lambda subscriptions: results.append(action(subscriptions)))
        return results[0]

    def crash(self):
        self.split.crash()
        super().crash()

    def add(self, query, text, *, close_at_end=False, **options):
        options = Options(stream={STREAM: "kafka:events"}, **options)
        registration = prepare(query, text, options, self.settings, parallelism=1, local=True).registration
        self.registrations[query] = msgspec.structs.replace(registration, close_at_end=close_at_end)
        entry = self.in_split(lambda subscriptions: subscriptions.add(self.registrations[query]))
        self.deliver(lambda subscriptions: subscriptions.add(entry))

    def remove(self, query):
        for deliver in (self.in_split, self.deliver):
            deliver(lambda subscriptions: subscriptions.remove(self.registrations[query].epoch))

    def publish(self, *records):
        records = [Record(record, None, "<urn:record>", self.time) for record in records]
        parsed = RecordParser(Stream(STREAM, "kafka:events"), self.settings.streams, {}).parse(records)
        events = [event for own in parsed for event in own]
        batch = self.in_split(lambda subscriptions: subscriptions.evaluate(events))
        self.deliver(lambda subscriptions: subscriptions.on_evaluated(batch, events.__getitem__))

    def wait(self, milliseconds):
        until = self.time + milliseconds
        while self.timer is not None and self.timer <= until:
            self.fire_timer()
        self.time = until

    def events(self, query):
        variables = self.registrations[query].variables
        return [
            msgspec.json.decode(render.event(query, 1, 0, variables, body, part), type=Event)
            for _, key, emit in self.sent
            if key == query
            for body in emit.bodies
            for part in range(len(body.parts))
        ]

    def matches(self, query):
        return [event for event in self.events(query) if event.kind == "match"]

    def reasons(self):
        return [msgspec.json.decode(letter, type=DeadLetter).reason for _, _, letter in self.written]
