import pyoxigraph as ox

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from tests.support.pipeline import Pipeline

A, B, C = (f"http://{name}.example/sparql" for name in "abc")
PREFIX = "PREFIX : <urn:> "


def prepared(text, *, buckets=2, local=True, history=False, draft=False, **options):
    arguments = {"parallelism": buckets, "local": local, "history": history, "draft": draft}
    return prepare("q", PREFIX + text, Options(**options), Settings(), **arguments)


def plan(text, **options):
    return prepared(text, **options).registration.plan


def turtle(text, name="data.trig", graph=None):
    return Document(name, f"@prefix : <urn:> . {text}", graph)


def store(text):
    result = ox.Store()
    result.load(turtle(text).content, ox.RdfFormat.TRIG)
    return result


def brief(rows):
    """A Counter of rows as sorted texts such as `x=a y=1`."""

    def short(term):
        return term.split('"')[1] if term[0] == '"' else term.strip("<>").removeprefix("urn:")

    return sorted(" ".join(f"{name}={short(term)}" for name, term in sorted(row)) for row in rows.elements())


def run(text, endpoints=None, **options):
    """The query's first result, in brief."""
    with Pipeline(endpoints=endpoints or {}) as job:
        job.add("q", PREFIX + text, Options(**options))
        job.settle()
        assert "snapshot" in [event.kind for event in job.events("q")], job.events("q")
        return brief(job.rows("q"))
