"""The cases of `bench monarch`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from statistics import median
from typing import NamedTuple, get_args

from sparqlwatch.benchmarks.monarch import large
from sparqlwatch.benchmarks.monarch.baseline import Baseline
from sparqlwatch.benchmarks.monarch.trial import Trial
from sparqlwatch.benchmarks.monarch.watches import Shapes, Watches
from sparqlwatch.benchmarks.monarch.workload import OneTemplate, Sources, sources
from sparqlwatch.benchmarks.report import Delivery, Figures, Section
from sparqlwatch.benchmarks.session import Session, serving
from sparqlwatch.benchmarks.suite import Bench, Case
from sparqlwatch.datasets.companies import Companies
from sparqlwatch.datasets.monarch import TEMPLATES, Template, template

_METHOD = (
    "Up to five rounds are run first, until the number of requests stops falling."
    " `accepted` counts to the service's answer, and `answered` to the last first result at"
    " the consumer. `first result` is the median from sending a batch of 500. Rounds are at least 1 s apart."
    " A round changes the stock prices of 1%"
    " or all of the watched companies while a relay holds the polls until all are due, so neither side's time has a"
    " wait for the interval in it. It runs from their release until every change is at the consumer (`last change`)"
    " and every clause has been answered. The relay lets each poll through once a round, and"
    " its own cost counts against sparqlwatch. The baseline runs `sample` of the queries with pyoxigraph on all cores,"
    " straight against the servers, and diffs; its time is scaled to all the queries. It asks each clause of each"
    " query, with the keys of the first clause where that is faster (`baseline binds`), and delivers nothing."
    " Every query's events and rows are counted, and some are folded and compared with"
    " the baseline's. Memory is the most seen after a step in the service, the broker and Flink together, as PSS (RSS"
    " off Linux), with whatever earlier cases left in the same processes."
)
_TIMES = ("1% s", "1% baseline s", "all s", "all baseline s")
SECTIONS = (
    Section(
        "shared", f"Queries differ in their variables' names, as in the paper, and share clauses. {_METHOD}", _TIMES
    ),
    Section("distinct", f"Every clause has a filter of its own, so none is shared. {_METHOD}", _TIMES),
    Section("bound", f"As `distinct`, with bind joins (`--bind on`). {_METHOD}", _TIMES),
    Section("capacity", f"The paper's largest count of each template, with shared clauses. {_METHOD}", ("GB",)),
    Section("limit", f"MOST-MIN past the paper's 25,000 queries, with shared clauses. {_METHOD}", ("GB",)),
    Section(
        "watches",
        "Each query watches one company of its own, at one endpoint. `merged by hand` is the baseline with one query"
        f" that lists all the companies. {_METHOD}",
        (*_TIMES[:2], "merged by hand s"),
    ),
    Section(
        "shapes",
        f"Each query has a random shape, so none can be merged, and watches so many random companies. {_METHOD}",
        _TIMES[:2],
    ),
    Section("large", large.METHOD, ("first result s", "one row s", "json.loads s")),
    Section(
        "latency",
        "One query of 100 rows (HIGH-MIN) is polled every 100 ms, and one row changes. The time runs from the last"
        " byte of the endpoint's answer, as a relay sees it, to the event at a read_committed consumer.",
        ("median ms", "p95 ms"),
    ),
)


_ROUNDS = 3
_ALL = tuple(each.name for each in TEMPLATES)


class _Setup(NamedTuple):
    """How a section runs its templates. The defaults are those of `shared`."""

    queries: int | None = 500
    """None stands for the paper's largest count."""
    distinct: bool = False
    bind: str = "auto"
    shares: tuple[float, ...] = (0.01, 1)
    """Of the rows that a round changes."""
    templates: tuple[str, ...] = _ALL


_SETUPS = {
    "shared": _Setup(),
    "bound": _Setup(distinct=True, bind="on", templates=("MID-ALL", "HIGH-ALL", "HIGH-MIN", "MOST-ALL", "MOST-MIN")),
    "distinct": _Setup(queries=100, distinct=True),
    "capacity": _Setup(queries=None, shares=(0.01,)),
    "limit": _Setup(queries=None, templates=()),
}
_QUICK = ("shared/HIGH-MIN", "shared/MOST-MIN", "distinct/MOST-MIN", "bound/MOST-MIN", "capacity/MOST-MIN")


def cases(bench: Bench) -> Iterator[Case]:
    """Those of one service come together, with the largest last, as memory is slow to be given back."""
    suite = _Suite(bench)
    for delivery in sorted(get_args(Delivery), key=lambda each: each == bench.delivery):
        yield Case(f"latency/{delivery}", partial(suite.latency, delivery), bench.full or delivery == bench.delivery)
    for section, setup in _SETUPS.items():
        for each in TEMPLATES:
            if each.name in setup.templates:
                name = f"{section}/{each.name}"
                yield Case(name, partial(suite.rounds, section, each), bench.full or name in _QUICK)
    for width in (1, 100):
        yield Case(f"shapes/{width}", partial(suite.shapes, width), bench.full)
    for count in (10_000, 100_000):
        yield Case(f"watches/{count}", partial(suite.watches, count), bench.full)
    for rows in (100_000, 1_000_000):
        yield Case(f"large/join-{rows}", partial(suite.large, rows, joined=True), bench.full)
    yield Case("large/product-2000", partial(suite.large, 2000, joined=False), bench.full)
    for count in (50_000, 100_000):
        measure = partial(suite.rounds, "limit", template("MOST-MIN")._replace(largest_run=count))
        yield Case(f"limit/{count}", measure, bench.full and count == 100_000)


class _Suite:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    def rounds(self, section: str, shape: Template) -> Figures:
        bench, setup = self._bench, _SETUPS[section]
        count = bench.size(setup.queries) if setup.queries else bench.size(shape.largest_run // 10, shape.largest_run)
        workload = OneTemplate(self._sources, shape, count, distinct=setup.distinct)
        session = self._service(f" for {section}")
        self._sources.renew()
        sample = (40 if shape.narrow else 10) * (2 if bench.full else 1) // (1 if setup.queries else 5)
        trial = Trial(session, self._sources, workload, sample, bench.patience)
        # An interval that leaves the cores to the first results. It is in no round's time.
        rows = sum(workload.rows(workload.watched).values())
        every = 0.5 + 0.003 * workload.clauses + rows / 1e6
        return self._rounds(trial, trial.register(every, setup.bind), setup.shares)

    def watches(self, count: int) -> Figures:
        count = self._bench.size(count)
        with sources(Companies(count)) as own:
            session, workload = self._service(f" for {count} watches"), Watches(own, count)
            trial = Trial(session, own, workload, 1000, self._bench.patience)
            figures = self._rounds(trial, trial.register(every=1 + count / 2000), (0.01,))
            merged = Baseline({"all": workload.merged()})
            figures["merged by hand s"] = median(merged.refresh() for _ in range(_ROUNDS))
            if self._bench.full:
                self._bench.stop_engine()
            else:
                session.clear()
        return figures

    def shapes(self, width: int) -> Figures:
        count, session = self._bench.size(500), self._service(" for shapes")
        self._sources.renew()
        trial = Trial(session, self._sources, Shapes(self._sources, count, width), count, self._bench.patience)
        return self._rounds(trial, trial.register(every=1 + count / 100), (0.01,))

    def large(self, rows: int, joined: bool) -> Figures:
        rows = self._bench.size(rows)
        session = self._service(f" for {rows} rows")
        return large.measure(session, rows, joined, self._bench.patience)

    def _rounds(self, trial: Trial, figures: Figures, shares: tuple[float, ...]) -> Figures:
        figures |= {"interval s": trial.every, "sample": len(trial.sample)}
        trial.settle()
        for share in shares:
            label = "all" if share == 1 else f"{share:.0%}"
            self._bench.say(f"  changing {label} of the rows")
            rounds = [trial.round(share) for _ in range(_ROUNDS if self._bench.full and share < 1 else 1)]
            delivered, finished, requests, baseline = map(median, zip(*rounds, strict=True))
            figures |= {
                f"{label} last change s": delivered,
                f"{label} s": finished,
                f"{label} requests": requests,
                f"{label} baseline s": baseline,
                f"{label} speed-up": baseline / finished,
            }
        return figures | {"GB": trial.memory}

    def latency(self, delivery: Delivery) -> Figures:
        workload = OneTemplate(self._sources, template("HIGH-MIN"), 1)
        trial = Trial(self._service(delivery=delivery), self._sources, workload, 1, self._bench.patience)
        trial.register(every=0.1)
        return trial.latency(max(2, self._bench.size(20, 40)), 0.7 if delivery == "exactly-once" else 0.1)

    @cached_property
    def _sources(self) -> Sources:
        return self._bench.cleanup.enter_context(sources(Companies()))

    def _service(self, purpose: str = "", delivery: Delivery | None = None) -> Session:
        """At full size each section gets a new one, so that its memory is its own."""
        delivery = delivery or self._bench.delivery
        name = f"service, {delivery}{purpose if self._bench.full else ''}"
        return self._bench.engine(name, partial(self._warmed, delivery))

    @contextmanager
    def _warmed(self, delivery: Delivery) -> Iterator[Session]:
        with serving(self._bench, delivery=delivery) as session:
            workload = OneTemplate(self._sources, template("HIGH-MIN"), self._bench.size(100))
            trial = Trial(session, self._sources, workload, 1, self._bench.patience)
            trial.register(every=0.2)
            trial.round(1)
            yield session
