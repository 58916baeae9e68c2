"""One workload on a service: its registration, then rounds of changes, each checked after it was timed."""

import random
import time
from collections.abc import Sequence
from statistics import median, quantiles
from typing import NamedTuple

from sparqlwatch.benchmarks import answers
from sparqlwatch.benchmarks.monarch.baseline import Baseline
from sparqlwatch.benchmarks.monarch.workload import Sources, Workload
from sparqlwatch.benchmarks.report import Figures
from sparqlwatch.benchmarks.served import wait_for
from sparqlwatch.benchmarks.session import Session
from sparqlwatch.benchmarks.suite import Mismatch, Miss

_FOLDED_ROWS = 5000
_MOST_ROUNDS_TO_SETTLE = 5
_LEAST_PAUSE = 1
"""Seconds between rounds. Checkpoints are spaced, so an earlier round would wait for those of the one before."""


class Round(NamedTuple):
    """Seconds from the release of the polls to the last change, and to that or the last answer, if later."""

    delivered: float
    finished: float
    requests: int
    baseline: float


class Trial:
    """Between its steps the relays hold every poll, so the data changes unseen and the baseline has the cores."""

    def __init__(self, session: Session, sources: Sources, workload: Workload, sample: int, patience: float) -> None:
        self._session, self._sources, self._workload, self._patience = session, sources, workload, patience
        self._names = list(workload.numbers)
        self._rows = workload.rows(workload.watched)
        self.sample = answers.spread(self._names, sample)
        self._folded = answers.spread(self.sample, max(1, _FOLDED_ROWS // max(self._rows.values())))
        self._baseline = Baseline(workload.texts(self.sample, relayed=False))
        self._removed = dict.fromkeys(self._names, 0)
        self._events = dict.fromkeys(self._names, 1)
        self.every = self._held = self.memory = 0.0

    def register(self, every: float, bind: str = "auto") -> Figures:
        self.every, texts = every, self._workload.texts(self._names, relayed=True)
        figures: Figures = {"queries": len(texts), "first baseline s": self._rerun()}
        self._release()
        self._session.clear()
        try:
            accepted = self._session.register(texts, self._folded, every=f"{round(every * 1000)}ms", bind=bind)
            self._session.wait(self._names, lambda tally: tally.events, "their first result")
        except Miss as error:
            raise Miss(str(error), figures) from None
        self._hold()
        self._check()
        tallies = self._session.tallies.values()
        served = max(tally.first for tally in tallies) - min(tally.sent for tally in tallies)
        return figures | {
            "all first results s": served,
            "accepted /s": len(texts) / accepted,
            "answered /s": len(texts) / served,
            "first result s": median(tally.first - tally.sent for tally in tallies),
            "baseline binds": "yes" if self._baseline.binds else "no",
        }

    def round(self, share: float) -> Round:
        """Change the stock price of this share of the watched companies."""
        watched = self._workload.watched
        chosen = watched if share == 1 else self._sources.companies.pick(share, watched)
        self._sources.raise_prices(None if share == 1 else chosen)
        baseline = self._rerun()
        time.sleep(max(0, self._held + max(self.every, _LEAST_PAUSE) - time.monotonic()))  # Now every clause is due.
        began = self._release(once=True)
        delivered = self._await(chosen)
        relays = [self._sources.relays[source] for source in self._workload.asked]
        wait_for(lambda: all(relay.came_round for relay in relays), self._patience, "a poll of every clause")
        self._hold()
        self._check()
        answered = [moment for relay in relays for moment in relay.answered]
        return Round(delivered - began, max(delivered, *answered) - began, len(answered), baseline)

    def settle(self) -> None:
        """Rounds that are not timed, in which new clauses come together in batches."""
        requests = [self.round(0.01).requests for _ in range(2)]
        while requests[-1] < requests[-2] and len(requests) < _MOST_ROUNDS_TO_SETTLE:
            requests.append(self.round(0.01).requests)

    def latency(self, changes: int, jitter: float) -> Figures:
        """A pause of up to `jitter` seconds before each change keeps it out of step with the checkpoints."""
        relay, chance, waits = self._sources.relays["stockmarket"], random.Random(0), []
        self._release()
        for _ in range(changes):
            relay.hold(self._patience)
            chosen = self._sources.companies.pick(0, self._workload.watched)
            self._sources.raise_prices(chosen)
            time.sleep(chance.uniform(0, jitter))
            relay.open()
            waits.append(1000 * (self._await(chosen) - relay.answered[0]))
        self._hold()
        self._baseline.refresh()
        self._check()
        p95 = quantiles(waits, n=20, method="inclusive")[-1]
        return {"changes": changes, "median ms": median(waits), "p95 ms": p95, "longest ms": max(waits)}

    def _rerun(self) -> float:
        """The baseline's seconds, scaled from its sample to all the queries."""
        return self._baseline.refresh() * len(self._names) / len(self.sample)

    def _await(self, companies: Sequence[int]) -> float:
        """When the last query that watches one of these companies had its change."""
        touched = {name: rows for name, rows in self._workload.rows(companies).items() if rows}
        tallies = self._session.tallies
        for name, rows in touched.items():
            self._removed[name] += rows
            self._events[name] += 1
        for events in {self._events[name] for name in touched}:
            names = [name for name in touched if self._events[name] == events]
            self._session.wait(names, lambda tally, n=events: tally.events >= n, "their change")  # type: ignore[misc]
        return max(tallies[name].latest for name in touched)

    def _check(self) -> None:
        for name, tally in self._session.tallies.items():
            found = tally.events, tally.removed, tally.added
            expected = self._events[name], self._removed[name], self._rows[name] + self._removed[name]
            if found != expected:
                raise Mismatch(f"the events, removed rows and added rows of {name} are {found}, not {expected}")
            if tally.messages is not None:
                answers.require_equal(answers.folded(tally.messages), self._baseline.result(name, self._sources), name)

    def _release(self, *, once: bool = False) -> float:
        now = time.monotonic()
        for relay in self._sources.relays.values():
            relay.open(once=once)
        return now

    def _hold(self) -> None:
        for relay in self._sources.relays.values():
            relay.hold(self._patience)
        self._held = time.monotonic()
        self.memory = max(self.memory, self._session.memory())
