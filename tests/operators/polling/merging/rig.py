"""The poll stage with planned clauses, beside the same clauses sent alone."""

from collections import Counter
from contextlib import closing

from sparqlwatch.connectors.sparql import SparqlClient
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.options import Options
from sparqlwatch.operators.polling.blank_nodes import canonical_rows
from sparqlwatch.operators.polling.client import PollError
from sparqlwatch.operators.polling.messages import Answer, Failure, as_stored
from sparqlwatch.operators.polling.summary import encode_row, hash_of, summarise
from tests.support.endpoints import PollRig, polling

HOUR = 3_600_000


class MergingRig(PollRig):
    """Its clock stands still but for `round`, so each clause is polled once in that.

    What is merged follows the cost and the order of answers. So neither is left to the machine: polls end in the order
    of their batches, and a request takes the milliseconds that `cost` gives for its query.
    """

    def __init__(self, url, **choices):
        super().__init__(url, **choices)
        self.clock, self.clauses, self.held, self.told = None, {}, {}, Counter()
        self.cost = lambda query: 2

    def add(self, text, every=HOUR, **options):
        options = Options(endpoint=self.key, **options)
        [clause] = prepare("q", text, options, self.settings, parallelism=1, local=True).registration.plan.inputs
        if clause.id not in self.clauses:
            self.clauses[clause.id] = clause
            self.watch(clause, every)
        return clause.id

    def remove(self, name, every=HOUR):
        self.watch(self.clauses.pop(name), every, queries=-1)

    def rest(self, waits=True):
        """Until no poll is running or due, or `waits` for more members. Gives the number of polls."""
        if waits and self.logic:
            self.time = max(self.time, *(batch.not_before for batch in self.logic._batches.values()), 0)
        start, before = self.time, self.counters["polls"]

        def is_idle():
            if self.logic:
                finished = self.logic._workers.finished
                if len(finished) + len(self.logic._arrived) < len(self.logic._running):
                    return False
                for attempt in sorted(finished, key=lambda attempt: int(attempt.batch)):
                    attempt.cost = attempt.requests * self.cost(attempt.request.clause.text)
                    finished.remove(attempt)
                    finished.append(attempt)
            self.fire_timer()
            self.time = start
            return not self.logic or not self.logic._running

        self.timer = None
        self.until(is_idle)
        while self.sent:
            _, name, message = self.sent.pop(0)
            self.told[name] += 1
            self.held[name] = self._rows_after(name, message) if isinstance(message, Answer) else type(message)
        return self.counters["polls"] - before

    def _rows_after(self, name, answer):
        rows = Counter(answer.rows)
        if answer.gone is not None:
            self.counters["changes"] += 1
            stored = as_stored(self.held[name], answer.clause, self.key)
            by_hash = dict(zip(map(hash_of, map(encode_row, stored)), self.held[name], strict=True))
            rows.update(self.held[name])
            rows.subtract(by_hash[answer.gone[at : at + 16]] for at in range(0, len(answer.gone), 16))
        assert summarise(list(rows.elements())).digest == self.logic._tasks[name].told.summary.digest
        return +rows

    def step(self):
        pass

    def fire_timer(self):
        self.timer = None
        super().fire_timer()

    def round(self, milliseconds=HOUR):
        self.time += milliseconds
        return self.rest()

    def check(self, url=None):
        with closing(SparqlClient(url or self.key, polling())) as client:
            for name, clause in self.clauses.items():
                try:
                    alone = Counter(canonical_rows(client.fetch(clause, [])[0], f"{name} {self.key}"))
                except PollError:
                    alone = Failure
                assert self.held[name] == alone, f"{clause.text} holds {self.held[name]}, but alone has {alone}"


def set_levels(oxigraph, levels):
    data = " ".join(f"<urn:item{number}> <urn:level> {level} ." for number, level in enumerate(levels))
    oxigraph.update(f"DELETE WHERE {{ ?s <urn:level> ?v }}; INSERT DATA {{ {data} }}")
