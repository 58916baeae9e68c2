"""Windowed queries stopped halfway, in states that a service seldom stops in: with hot keys, or waiting for a SERVICE.

`python -m tests.e2e.releases.windows_midway FILE`, in a checkout of release fd4679d, records every key's state.
"""

import lzma
import random
import sys
from pathlib import Path

import msgspec
import pyoxigraph

from sparqlwatch.jobs import stages
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_events import StreamEvent
from tests.support.pipeline import Pipeline

PREFIX, ENDPOINT = "PREFIX : <http://example.org/> ", "http://a.example/"
SETTINGS = Settings(join=JoinSettings(hot_key_rows=3))
SLIDING, KINDS = "RANGE 4s STEP 1s", ":n0 :kind :a, :b . :n1 :kind :a . :n2 :kind :c ."
QUERIES = {
    "hot": (SLIDING, "?a :p ?b . ?b :q ?c", {"bloom": "off"}),
    "held": (SLIDING, "?a :p :n1 ; :q ?c", {"bloom": "on"}),
    "traced": (SLIDING, "?a :p ?b . ?b :q ?c", {"provenance": True}),
    "triples": ("TRIPLES 12 STEP 4", "?a :p ?b . ?b :q ?c", {}),
    "polled": (SLIDING, f"?a :p ?b SERVICE <{ENDPOINT}> {{ ?b :kind ?k }}", {}),
    "waiting": (SLIDING, f"?a :p ?b SERVICE <{ENDPOINT}down> {{ ?b :kind ?k }}", {}),
}
_chance = random.Random(0)
EVENTS = [
    (450 * n, [f":n{_chance.randrange(9)} :{p} :n{_chance.choice([0, 0, 0, 1, 2, 3])} ." for p in "ppq"])
    for n in range(40)
]
HALFWAY = 19


def kinds():
    store = pyoxigraph.Store()
    store.update(f"{PREFIX} INSERT DATA {{ {KINDS} }}")
    return store


def record(path):
    from sparqlwatch.operators.readers import Batch, Position

    class Reader:
        def __init__(self, *_):
            pass

        def read(self, _now):
            return batches.pop(0) if batches else None

    batches, stages.open_reader = [], Reader
    job, registrations = Pipeline(SETTINGS, parallelism=3, endpoints={ENDPOINT: kinds()}), {}
    for name, (window, pattern, options) in QUERIES.items():
        text = f"{PREFIX} SELECT * FROM STREAM :s [{window}] {{ {pattern} }}"
        registrations[name] = job.add(name, text, Options(stream={"http://example.org/s": "kafka:topic"}, **options))
    job.settle()
    for number, (time, triples) in enumerate(EVENTS[:HALFWAY]):
        quads = list(pyoxigraph.parse(PREFIX + " ".join(triples), pyoxigraph.RdfFormat.TURTLE))
        event = StreamEvent(f"<http://example.org/e{number}>", time, quads)
        batches.append(Batch(position=Position({0: 0}), items=[(0, event)]))
        job.skipped += 100
        job.settle()
    state = [(stage.value, key, held) for (stage, key), held in job.state().items()]
    events = {name: job.events(name) for name in QUERIES}
    Path(path).write_bytes(lzma.compress(msgspec.msgpack.encode((state, registrations, events))))


if __name__ == "__main__":
    record(sys.argv[1])
