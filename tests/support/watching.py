"""A query that is polled at real servers, beside what such a server answers to the user's own text."""

import json
from collections import Counter
from contextlib import contextmanager, suppress
from urllib.parse import urlencode

import urllib3

from sparqlwatch.connectors.http.excerpts import excerpt
from sparqlwatch.model import terms
from sparqlwatch.model.options import Options
from tests.support.pipeline import Pipeline


def own_answer(url, text):
    """In the form of `Pipeline.rows`."""
    headers = {"Accept": "application/sparql-results+json", "Content-Type": "application/x-www-form-urlencoded"}
    response = urllib3.request("POST", url, body=urlencode({"query": text}), headers=headers, timeout=60)
    assert response.status == 200, excerpt(response.data, str)
    document = json.loads(response.data)
    if "boolean" in document:
        return Counter([frozenset()] * document["boolean"])
    rows = document["results"]["bindings"]
    return Counter(frozenset((name, terms.from_json(term)) for name, term in row.items()) for row in rows)


class Watch:
    def __init__(self, job):
        self.job = job

    @property
    def events(self):
        return self.job.events("q")

    def reaches(self, expected, seconds=20):
        """Wait until the folded events are these rows."""
        with suppress(AssertionError):
            self.job.until(lambda: self._is_stuck() or (self.events and self.job.rows("q") == expected), seconds)
        assert not self._is_stuck(), self.events[-1].message
        assert self.events
        assert self.job.rows("q") == expected

    def polls(self, count):
        goal = self.job.counters["polls"] + count
        self.job.until(lambda: self.job.counters["polls"] >= goal and not self.job.channels)

    def _is_stuck(self):
        return bool(self.events) and self.events[-1].state in ("stale", "error")


@contextmanager
def watching(text, settings=None, every="20ms", **options):
    with Pipeline(settings, parallelism=2) as job:
        job.add("q", text, Options(every=every, **options))
        yield Watch(job)
