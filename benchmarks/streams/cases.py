"""The cases of `bench streams`."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any, get_args

from sparqlwatch.benchmarks.cluster import Cluster
from sparqlwatch.benchmarks.report import Figures, Section
from sparqlwatch.benchmarks.session import Session, serving
from sparqlwatch.benchmarks.streams import baselines, logic, replays, scaling, sensors
from sparqlwatch.benchmarks.streams.baselines import Run, changed_rows, require_same
from sparqlwatch.benchmarks.streams.workload import QUERIES, TRAFFIC, Query, Stream, aarhus_stream, lubm_stream
from sparqlwatch.benchmarks.suite import Bench, Case
from sparqlwatch.jobs.embedded import EmbeddedJob
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.stage import Stage

_LUBM = (
    "LUBM is shuffled 140,000 triples at a time, in events of 500 triples, with a window of 50,000 sliding by 500."
    " Times include parsing, and each window's changes are compared with the baseline's. That keeps the window's"
    " triples that the query can match in a pyoxigraph store, runs the query at each slide and diffs, in one"
    " thread."
)
_RATES = ("triples/s", "baseline triples/s")
SECTIONS = (
    Section(
        "file",
        f"{_LUBM} Aarhus has events of up to 16 triples, and a window of 1 h sliding by 5 min. The microseconds are"
        " each stage's processor time for a triple, with no Flink. `storing all` is one run of the baseline with every"
        " triple in its store.",
        _RATES,
    ),
    Section("kafka", f"{_LUBM} The events wait in Kafka, and results go back to it.", _RATES),
    Section("many", sensors.METHOD, _RATES),
    Section("jena", "As `file`, but the baseline is Jena ARQ on a graph in memory, after a pass to warm up.", _RATES),
    Section(
        "growth",
        "The time for each triple and changed row, against that of a window or a stream a tenth as large. The middle"
        " and the last window of each run are compared with pyoxigraph.",
        ("small µs", "large µs"),
    ),
    Section(
        "provenance",
        "`evaluation` is the processor time of windows, routing and the join, and `logic` that of all stages,"
        " parsing and JSON included, run in one process with no Flink. `end to end` is a file through Flink.",
        ("evaluation s", "evaluation with s", "end to end s", "end to end with s"),
    ),
    Section(
        "bloom",
        "A file through Flink, by query, generations and triples in the window. Bytes are those shuffled into the"
        " join and those of the filters, by Flink's metrics."
        " All three modes must give the same changes, and pyoxigraph's last window."
        " `logic` is the stages' processor time with no Flink, in which the two modes take turns by the batch.",
        ("off kB", "on kB", "auto kB"),
    ),
    Section("scaling", scaling.METHOD, ("triples/s",)),
)
_COMPARED = ("lubm1", "star", "triangle")
_GENERATIONS = JoinSettings().bloom_generations
_SAMPLE = {"sensor": 200, "threshold": 20}
"""How many queries the baseline runs. Each threshold scans the whole window."""
_Engine = Callable[[Stream, Query], Run]
_EVALUATION = (Stage.ADMIT, Stage.ROUTE, Stage.PROBE, Stage.JOIN)


def cases(bench: Bench, aarhus: Path | None = None) -> Iterator[Case]:
    """Those of one job come together."""
    suite = _Suite(bench)
    yield from (Case(f"file/{name}", partial(suite.file, QUERIES[name])) for name in _COMPARED)
    yield Case("file/star-trig", partial(suite.trig_file, QUERIES["star"]), bench.full)
    yield Case("file/aarhus", partial(suite.aarhus, aarhus), aarhus is not None)
    yield from (Case(f"jena/{name}", partial(suite.jena, QUERIES[name]), bench.full) for name in _COMPARED)
    for name in ("star", "triangle"):
        for grown in ("window", "stream"):
            usual = bench.full and name == "star"
            yield Case(f"growth/{name}-{grown}", partial(suite.growth, QUERIES[name], grown), usual)
        yield Case(f"provenance/{name}", partial(suite.provenance, QUERIES[name]), bench.full or name == "star")
    for generations in (_GENERATIONS, 1, 16):
        for name, query in QUERIES.items():
            for window in (10_000, 50_000, 100_000):
                usual = name == "lubm1" and window == 50_000 and (bench.full or generations == _GENERATIONS)
                usual |= bench.full and generations == _GENERATIONS and (name == "lubm1" or window == 50_000)
                measure = partial(suite.bloom, query._replace(range=2 * window), generations)
                yield Case(f"bloom/{name}-g{generations}-w{window}", measure, usual)
    yield from (Case(f"kafka/{name}", partial(suite.kafka, QUERIES[name])) for name in _COMPARED)
    for syntax in ("turtle", "jsonld"):
        yield Case(f"kafka/star-{syntax}", partial(suite.kafka, QUERIES["star"], syntax), bench.full)
    for kind in get_args(sensors.Kind):
        for count, rate in ((200, 10), (200, 100), (2000, 100)):
            usual = bench.full or (kind, count, rate) == ("sensor", 200, 100)
            yield Case(f"many/{kind}-{count}-at-{rate}", partial(suite.many, kind, count, rate), usual)
    yield Case("scaling/subtasks", partial(suite.partitioned, scaling.PARTITIONS, on_cluster=False), bench.full)
    for count in (1, 2):
        yield Case(f"scaling/{count}-taskmanagers", partial(suite.partitioned, count, on_cluster=True), bench.full)


class _Suite:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._repeats = bench, 3 if bench.full else 1
        self._triples = bench.size(140_000, 420_000)
        self._lubm = cache(partial(lubm_stream, folder=bench.folder))
        self._expected = cache(lambda query: baselines.oxigraph(self._lubm(self._triples), query).changes)

    def file(self, query: Query) -> Figures:
        stream = self._lubm(self._triples)
        figures = self._race(stream, query, self._replay, baselines.oxigraph)
        figures["storing all triples/s"] = stream.triples / baselines.oxigraph(stream, query._replace(reads=())).seconds
        return figures | self._stages(stream, query)

    def trig_file(self, query: Query) -> Figures:
        return self._race(self._lubm(self._triples).with_trig_file(), query, self._replay, baselines.oxigraph)

    def aarhus(self, source: Path | None) -> Figures:
        if source is None:
            return {"skipped": "give --aarhus FOLDER"}
        stream = aarhus_stream(source, self._bench.size(3000, 15_000), self._bench.folder)
        return self._race(stream, TRAFFIC, self._replay, baselines.oxigraph) | self._stages(stream, TRAFFIC)

    def jena(self, query: Query) -> Figures:
        if obstacle := baselines.jena_obstacle():
            return {"skipped": obstacle}
        jena = partial(baselines.jena, patience=self._bench.patience)
        return self._race(self._lubm(self._triples), query, self._replay, jena)

    def kafka(self, query: Query, syntax: str = "nquads") -> Figures:
        session, stream = self._bench.engine("service", self._service), self._lubm(self._triples).written_as(syntax)
        return self._race(stream, query, lambda *_: replays.from_kafka(session, stream, [query])[0], baselines.oxigraph)

    def many(self, kind: sensors.Kind, count: int, each_second: int) -> Figures:
        session, count = self._bench.engine("service", self._service), max(2, self._bench.size(count))
        stream = sensors.readings(count, self._bench.size(300, 600), each_second, self._bench.folder)
        queries, gap = sensors.queries(kind, count), max(1, count // _SAMPLE[kind])
        runs, sample = replays.from_kafka(session, stream, queries), queries[::gap]
        judged = baselines.oxigraph_each(stream, sample, scale=count / len(sample))
        for run, baseline in zip(runs[::gap], judged, strict=True):
            require_same(run.changes, baseline.changes)
        seconds, theirs = max(run.seconds for run in runs), judged[0].seconds
        return {
            "triples": stream.triples,
            "changed rows": sum(changed_rows(run.changes) for run in runs),
            "events sent": sum(tally.events for tally in session.tallies.values()),
            "triples/s": stream.triples / seconds,
            "baseline triples/s": stream.triples / theirs,
            "speed-up": theirs / seconds,
            "merged by hand triples/s": stream.triples
            / baselines.oxigraph(stream, sensors.merged(kind, count)).seconds,
        }

    def partitioned(self, parallelism: int, on_cluster: bool) -> Figures:
        name = f"cluster of {parallelism}" if on_cluster else f"service at parallelism {parallelism}"
        session = self._bench.engine(name, partial(self._service, parallelism, on_cluster))
        stream, query, api = self._lubm(self._triples), QUERIES["star"], FlinkApi(session.served.flink)
        before, times = scaling.usage(api), []
        for _ in range(self._repeats):
            [run] = replays.from_kafka(session, stream, [query], scaling.PARTITIONS)
            require_same(run.changes, self._expected(query))
            times.append(run.seconds)
        figures: Figures = {"triples": stream.triples, "s": median(times), "triples/s": stream.triples / median(times)}
        return figures | scaling.shares(scaling.usage(api) - before)

    def growth(self, query: Query, grown: str) -> Figures:
        long = self._lubm(self._bench.size(420_000, 1_400_000))
        if grown == "stream":
            pair = (self._lubm(long.triples // 10), query), (long, query)
        else:
            small = query._replace(range=1000 * self._bench.size(30, 100))
            pair = (long, small), (long, small._replace(range=10 * small.range))
        figures: Figures = {}
        costs = []
        for label, (stream, windowed) in zip(("small", "large"), pair, strict=True):
            run, ends = self._replay(stream, windowed), windowed.ends(stream)
            for end in (ends[len(ends) // 2], ends[-1]):
                baselines.require_window(run.changes, stream, windowed, end)
            rows = changed_rows(run.changes)
            costs.append(1e6 * run.seconds / (stream.triples + rows))
            figures |= {f"{label} triples": stream.triples, f"{label} window": windowed.range // 2}
            figures |= {f"{label} rows": rows, f"{label} µs": costs[-1]}
        return figures | {"ratio": costs[1] / costs[0]}

    def provenance(self, query: Query) -> Figures:
        stream, variants = self._lubm(self._triples), ({"provenance": False}, {"provenance": True})
        times: defaultdict[str, list[list[float]]] = defaultdict(list)
        for _ in range(self._repeats):
            runs = [self._replay(stream, query, **options) for options in variants]
            profiles = logic.profile(stream, query, self._bench.patience, *variants)
            for changes in (*(run.changes for run in runs), *(each.changes() for each in profiles)):
                require_same(changes, self._expected(query))
            times["evaluation"].append([sum(each.seconds[stage] for stage in _EVALUATION) for each in profiles])
            times["logic"].append([sum(each.seconds.values()) for each in profiles])
            times["end to end"].append([run.seconds for run in runs])
        figures: Figures = {}
        for name, pairs in times.items():
            off, on = zip(*pairs, strict=True)
            figures |= {f"{name} s": median(off), f"{name} with s": median(on), f"{name} +%": _excess(on, off)}
        return figures

    def bloom(self, query: Query, generations: int) -> Figures:
        stream, job = self._lubm(self._triples), self._job(generations)
        runs: dict[str, list[Run]] = {"off": [], "on": [], "auto": []}
        shuffled, before = {}, replays.shuffled_bytes(job)
        for mode in [*runs] * self._repeats:
            runs[mode].append(replays.from_file(job, stream, query, self._bench.patience, bloom=mode))
            require_same(runs[mode][-1].changes, runs["off"][0].changes)
            if mode not in shuffled:
                after = replays.shuffled_bytes(job)
                shuffled[mode], before = after - before, after
        baselines.require_window(runs["off"][0].changes, stream, query, query.ends(stream)[-1])
        seconds = {mode: [run.seconds for run in each] for mode, each in runs.items()}
        auto, off = logic.profile(stream, query, self._bench.patience, {"bloom": "auto"}, {"bloom": "off"})
        return {
            **{f"{mode} kB": count / 1000 for mode, count in shuffled.items()},
            "off / on bytes": shuffled["off"] / shuffled["on"] if shuffled["on"] else None,
            **{f"{mode} s": median(taken) for mode, taken in seconds.items()},
            "auto +%": _excess(seconds["auto"], seconds["off"]),
            "auto logic +%": _excess([sum(auto.seconds.values())], [sum(off.seconds.values())]),
        }

    def _race(self, stream: Stream, query: Query, ours: _Engine, theirs: _Engine) -> Figures:
        """The two take turns, and the speed-up is the median of the pairs."""
        pairs = [(ours(stream, query), theirs(stream, query)) for _ in range(self._repeats)]
        for run, baseline in pairs:
            require_same(run.changes, baseline.changes)
        return {
            "triples": stream.triples,
            "changed rows": changed_rows(pairs[0][1].changes),
            "triples/s": stream.triples / median(run.seconds for run, _ in pairs),
            "baseline triples/s": stream.triples / median(baseline.seconds for _, baseline in pairs),
            "speed-up": median(baseline.seconds / run.seconds for run, baseline in pairs),
        }

    def _stages(self, stream: Stream, query: Query) -> Figures:
        (profile,) = logic.profile(stream, query, self._bench.patience, {})
        shown = (Stage.MATCH, *_EVALUATION, Stage.RESULT)
        return {f"{stage} µs": 1e6 * profile.seconds[stage] / stream.triples for stage in shown}

    def _replay(self, stream: Stream, query: Query, **options: Any) -> Run:
        return replays.from_file(self._job(_GENERATIONS), stream, query, self._bench.patience, **options)

    def _job(self, generations: int) -> EmbeddedJob:
        @contextmanager
        def start() -> Iterator[EmbeddedJob]:
            with EmbeddedJob(Settings(join=JoinSettings(bloom_generations=generations))) as job:
                replays.from_file(job, self._warm_up(), QUERIES["star"], max(180, self._bench.patience))
                yield job

        return self._bench.engine(f"embedded job, {generations} generations", start)

    @contextmanager
    def _service(self, parallelism: int = 1, on_cluster: bool = False) -> Iterator[Session]:
        with ExitStack() as stack:
            flags = ["--parallelism", str(parallelism)]
            if on_cluster:
                cluster = stack.enter_context(Cluster(Path(tempfile.mkdtemp(dir=self._bench.folder)), parallelism))
                flags += ["--flink", cluster.url]
            session = stack.enter_context(serving(self._bench, *flags))
            if on_cluster:
                # Else it would go on writing checkpoints into a folder that is being removed.
                stack.callback(cluster.kill)
            replays.from_kafka(session, self._warm_up(), [QUERIES["star"]], parallelism)
            yield session

    def _warm_up(self) -> Stream:
        return self._lubm(self._bench.size(70_000))


def _excess(seconds: Sequence[float], others: Sequence[float]) -> float:
    """In percent, as the median of the pairs."""
    return 100 * (median(mine / other for mine, other in zip(seconds, others, strict=True)) - 1)
