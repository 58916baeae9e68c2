"""The real logic of every stage in one process, with no JVM.

Messages cross real serialisation. Those between one pair of keys keep their order, as in Flink, and all else
is shuffled by the seed. With `crashes`, that share of the calls first loses its key's caches.

    with Pipeline(endpoints={"http://a.example/sparql": store}) as job:
        job.add("q", "SELECT ...", Options(...))
        job.settle()
        store.update("INSERT DATA ...")
        job.settle()
        assert job.rows("q") == ...

With `endpoints` (pyoxigraph stores, or functions from a query to rows, by URL) the poll stage is replaced by
one that sends no request and asks each of them at every `settle`. Without, it is the real one: use `until`.
"""

import random
import time
from collections import Counter, defaultdict, deque

import msgspec
import pyoxigraph

from sparqlwatch.jobs.graph import OPERATORS
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.jobs.stages import STAGES
from sparqlwatch.model import commands, terms
from sparqlwatch.model.events import Event
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel, DeadLetter
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget, Watch
from sparqlwatch.operators.registry.intake import address
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.stage import StageRig, encode

_DECODERS = {stage: msgspec.msgpack.Decoder(wiring.takes) for stage, wiring in STAGES.items()}


class Pipeline:
    def __init__(self, settings=None, *, parallelism=1, seed=0, crashes=0.0, endpoints=None):
        self.settings, self.parallelism, self.crashes = settings or Settings(), parallelism, crashes
        self.random = random.Random(seed)
        self.rigs, self.channels = {}, {}
        self.written = []
        self.bytes_sent = Counter()
        """By receiving stage."""
        self.counters = Counter()
        self.skipped = 0
        """Milliseconds that the clock is ahead of the real one."""
        self._events = defaultdict(list)
        self._endpoints = None if endpoints is None else _Endpoints(self, endpoints)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for rig in self.rigs.values():
            rig.crash()

    def now(self):
        return time.time_ns() // 1_000_000 + self.skipped

    def add(self, query, text, options=None, **changes):
        """Plan and register a query. `changes` replace fields of its registration, such as `close_at_end`."""
        prepared = prepare(query, text, options or Options(), self.settings, parallelism=self.parallelism, local=True)
        registration = msgspec.structs.replace(prepared.registration, **changes)
        self.send(commands.Add(registration))
        return registration

    def remove(self, query):
        self.send(commands.Remove(query))

    def send(self, command):
        self.post("commands", *address(commands.encode(command)))

    def post(self, sender, stage, key, message):
        payload = encode(message)
        self.bytes_sent[stage] += len(payload)
        self.channels.setdefault((sender, stage, key), deque()).append(payload)

    def step(self):
        """Deliver one message. False if there is none."""
        if not self.channels:
            return False
        channel = self.random.choice(list(self.channels))
        payload = self.channels[channel].popleft()
        if not self.channels[channel]:
            del self.channels[channel]
        _, stage, key = channel
        message = _DECODERS[stage].decode(payload)
        if stage is Stage.POLL and self._endpoints:
            self._endpoints.deliver(key, message)
        else:
            self._rig(stage, key).deliver(message)
        return True

    def pass_time(self, milliseconds, times):
        """The clock jumps ahead that often, and the job settles after each jump."""
        for _ in range(times):
            self.skipped += milliseconds
            self.settle()

    def settle(self):
        """Poll the in-memory endpoints, and run until there is no message and no timer that is due."""
        if self._endpoints:
            self._endpoints.poll()
        while self.step() or self._fire_timers():
            pass

    def until(self, condition, timeout=30):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            if not (self.step() or self._fire_timers()):
                time.sleep(0.002)

    def until_closed(self, *queries, timeout=60):
        self.until(lambda: all(any(_is_final(e) for e in self._events[q][-1:]) for q in queries), timeout)

    def crash(self):
        for rig in self.rigs.values():
            rig.crash()

    def events(self, query):
        return self._events[query]

    def rows(self, query):
        """The folded events, as a Counter of `frozenset({(variable, term), ...})`."""
        return fold(self._events[query])

    def dead_letters(self):
        return [msgspec.json.decode(v, type=DeadLetter) for c, _, v in self.written if c is Channel.DEAD_LETTERS]

    def state(self):
        """What every key holds, by (stage, key), for those that hold anything."""
        return {address: dict(rig.backend) for address, rig in self.rigs.items() if rig.backend}

    def write(self, channel, key, value):
        self.written.append((channel, key, value))
        if channel is Channel.CHANGES:
            self._events[key].append(msgspec.json.decode(value, type=Event))
        elif channel is Channel.COMMANDS:
            self.post("commands", *address(value))

    def _rig(self, stage, key):
        if (stage, key) not in self.rigs:
            self.rigs[stage, key] = _Rig(self, stage, key)
        rig = self.rigs[stage, key]
        if self.crashes and self.random.random() < self.crashes:
            rig.crash()
        return rig

    def _fire_timers(self):
        now = self.now()
        due = [address for address, rig in self.rigs.items() if rig.timer is not None and rig.timer <= now]
        for stage, key in due:
            self._rig(stage, key).fire_timer()
        return bool(due)


class _Rig(StageRig):
    def __init__(self, pipeline, stage, key):
        super().__init__(STAGES[stage].logic, key, pipeline.settings, pipeline.now)
        self.pipeline, self.stage, self.counters, self.write = pipeline, stage, pipeline.counters, pipeline.write

    def send(self, stage, key, message):
        assert stage in OPERATORS[self.stage].sends_to
        self.pipeline.post((self.stage, self.key), stage, key, message)


class _Endpoints:
    """Stands in for the poll stage. An endpoint that is missing, or raises, fails."""

    def __init__(self, pipeline, endpoints):
        self.pipeline, self.endpoints = pipeline, endpoints
        self.watches, self.polled, self.last = Counter(), {}, {}

    def deliver(self, endpoint, message):
        watch = (endpoint, message.clause.id)
        if isinstance(message, Watch):
            self.watches[watch] += message.queries
            wanted, keys = self.watches[watch], []
        else:
            wanted = keys = message.keys
        if wanted:
            self.polled[watch] = (message.clause, keys)
            self._poll(watch)
        elif self.polled.pop(watch, None):
            del self.last[watch]
            self._send(watch, Forget(endpoint))

    def poll(self):
        for watch in self.polled:
            self._poll(watch)

    def _poll(self, watch):
        (endpoint, _), (clause, keys) = watch, self.polled[watch]
        try:
            rows = self._evaluate(self.endpoints[endpoint], clause, keys)
            message, outcome = Answer(clause, endpoint, self.pipeline.now(), rows, keys), Counter(rows)
        except (KeyError, OSError, RuntimeError, SyntaxError) as error:
            message, outcome = Failure(clause, endpoint, self.pipeline.now(), repr(error), keys), None
        if self.last.get(watch) != (outcome, set(keys)):
            self.last[watch] = (outcome, set(keys))
            self._send(watch, message)

    def _send(self, watch, message):
        self.pipeline.post((Stage.POLL, watch[0]), Stage.DIFF, watch[1], message)

    @staticmethod
    def _evaluate(endpoint, clause, keys):
        text = clause.text
        if clause.bound:
            names = " ".join(f"?{clause.variables[column]}" for column in clause.bound)
            values = " ".join(f"({' '.join(key)})" for key in keys if not any(map(terms.is_blank, key)))
            text = f"{text[: clause.values_at]} VALUES ({names}) {{ {values} }} {text[clause.values_at :]}"
        if not isinstance(endpoint, pyoxigraph.Store):
            return endpoint(text)
        answer = endpoint.query(text)
        if clause.form == "ask":
            return [()] if answer else []

        def spell(term):
            if isinstance(term, pyoxigraph.BlankNode):
                return f"_:c{clause.id[:8]}{term.value}"
            return None if term is None else str(term)

        if clause.form == "graph":
            return list({tuple(map(spell, (t.subject, t.predicate, t.object))) for t in answer})
        return [tuple(spell(solution[name]) for name in clause.variables) for solution in answer]


def _is_final(event):
    return event.kind == "closed" or event.state == "error"


def fold(events):
    """The result after these events, by a reader that knows only the public format. Checks `seq` on the way."""
    rows, fresh, seq = Counter(), True, 0
    for event in events:
        assert event.seq == seq + 1, f"seq {event.seq} follows {seq}"
        seq = 0 if event.kind == "closed" else event.seq
        if event.kind == "snapshot" and fresh:
            rows.clear()
        fresh = event.last
        for sign, entries in ((-1, event.removed), (1, event.added)):
            for entry in entries:
                row = frozenset((name, terms.from_json(value)) for name, value in entry.row.items())
                rows[row] += sign * entry.count
                assert entry.count > 0 and rows[row] >= 0, f"{entry} in event {event.seq}"
    return +rows
