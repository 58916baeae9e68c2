"""Streams as lists of (milliseconds, N-Triples text), and what pyoxigraph says of their windows."""

from collections import Counter

import pyoxigraph

from sparqlwatch.model import terms
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.options import Options
from sparqlwatch.model.times import format_instant, parse_instant

EX = "http://example.org/"
PREFIX = f"PREFIX : <{EX}> "


def trig(name, time, triples):
    """One event. `triples` may use the empty prefix."""
    stamp = f'"{format_instant(time)}"^^<{terms.XSD}dateTime>'
    return f"@prefix : <{EX}> .\n:{name} <{GENERATED_AT}> {stamp} .\n:{name} {{ {triples} }}\n"


def write_stream(path, events):
    path.write_text("".join(trig(f"{path.stem}{n}", time, triples) for n, (time, triples) in enumerate(events)))
    return str(path)


def over_files(folder, streams, **options):
    """Options that give each stream, by its name under `EX`, a file with its events."""
    files = {EX + name: write_stream(folder / f"{name}.trig", events) for name, events in streams.items()}
    return Options(stream=files, **options)


def run(job, text, options, query="q"):
    job.add(query, text, options, close_at_end=True)
    job.until_closed(query)
    assert job.events(query)[-1].kind == "closed", job.events(query)[-1]
    return job.events(query)


def evaluate(query, graphs):
    """The answer over these graphs: by name, or None for the default graph, a list of Turtle texts."""
    store = pyoxigraph.Store()
    for name, texts in graphs.items():
        graph = pyoxigraph.NamedNode(name) if name else pyoxigraph.DefaultGraph()
        for text in texts:
            store.load(f"@prefix : <{EX}> . {text}", pyoxigraph.RdfFormat.TURTLE, to_graph=graph)
    answer = store.query(query)
    return Counter(
        frozenset((name.value, str(row[name])) for name in answer.variables if row[name] is not None) for row in answer
    )


def window(events, end, size):
    return [triples for time, triples in events if end - size <= time < end]


def ends(events, step):
    """From the first window that ends after an event to the first that ends after all of them."""
    times = [time for time, _ in events]
    return range((min(times) // step + 1) * step, (max(times) // step + 2) * step, step)


def results(events):
    """The folded result after each window that was reported, by its end."""
    rows, fresh, found = Counter(), True, {}
    for event in events:
        if event.kind == "snapshot" and fresh:
            rows.clear()
        fresh = event.last
        rows.subtract(rows_of(event.removed))
        rows.update(rows_of(event.added))
        assert min(rows.values(), default=0) >= 0
        if event.window_end:
            found[parse_instant(event.window_end)] = +rows
    return found


def result_at(found, end):
    earlier = [time for time in found if time <= end]
    return found[max(earlier)] if earlier else Counter()


def rows_of(entries):
    rows = Counter()
    for entry in entries:
        rows[frozenset((name, terms.from_json(value)) for name, value in entry.row.items())] += entry.count
    return rows


def letters(rows):
    """The local names in one-column rows, in order, as one string."""
    return "".join(sorted(term[len(EX) + 1 : -1] for row in rows.elements() for _, term in row))
