"""Triple patterns outside any SERVICE, matched in files, live graphs, windows and events.

Law: a graph is a set, so a triple that several files or windows of one graph hold matches once.
An event's time is no triple of its window. Only a pattern that asks for the time of a GRAPH's name matches it.
"""

from collections.abc import Sequence, Set

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Feed, Live, Matched, Pattern, Static
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Rows
from sparqlwatch.model.terms import Term
from sparqlwatch.query import algebra as a
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.estimates import estimate
from sparqlwatch.query.planning.files import Files
from sparqlwatch.query.planning.inputs import Inputs, Use
from sparqlwatch.query.planning.relations import Relation
from sparqlwatch.query.planning.streams import Streaming


class Graphs:
    """With a `feed`, its graph takes the place of the files, as far as the `dataset` names it."""

    def __init__(
        self,
        inputs: Inputs,
        files: Files,
        streaming: Streaming,
        event_times: Set[a.Triple],
        feed: Feed | None,
        dataset: a.Dataset,
    ) -> None:
        self._inputs, self._files, self._event_times = inputs, files, event_times
        self._feed, self._dataset = feed, dataset
        self._live: Sequence[int | None] = streaming.live
        """The windows that are part of the dataset beside the files. None stands for a single event."""
        self._all_windows = self._live or range(len(streaming.windows))

    def match(self, triple: a.Triple, graph: a.Slot | None, window: int | None) -> Relation:
        written, name = self._triples(triple, graph, window), triple.subject
        if graph is not None or triple not in self._event_times:
            return written
        variables = tuple(slot for slot in (name, triple.object) if isinstance(slot, a.Variable))
        pattern = Pattern(None, None, None, name if isinstance(name, str) else 0, time=len(variables) - 1)
        own = self._in_windows(pattern, variables, a.Bgp((triple,)), window)
        lacking = self._inputs.fresh()
        marked = r.exists(own, r.prune(written, frozenset(variables[:-1])), lacking)
        unwritten = r.drop(r.where(marked, n.Call("!", (n.Column(marked.columns.index(lacking)),))), [lacking])
        return r.union([written, unwritten])

    def stamped(self, triple: a.Triple, milliseconds: a.Variable, window: int | None) -> Relation:
        if not self._all_windows:
            raise QueryError("f:timestamp gives the time of a stream's triple, and this query reads no stream")
        pattern, variables = _number(triple, None)
        pattern = replace(pattern, milliseconds=len(variables))
        return self._in_windows(pattern, (*variables, milliseconds), a.Bgp((triple,)), window)

    def _in_windows(
        self, pattern: Pattern, variables: tuple[a.Variable, ...], shown: a.Pattern, window: int | None
    ) -> Relation:
        windows = self._all_windows if window is None else [window]
        parts = [self._matched(pattern, variables, shown, index) for index in windows]
        return parts[0] if len(parts) == 1 else r.distinct(r.union(parts))

    def _triples(self, triple: a.Triple, graph: a.Slot | None, window: int | None) -> Relation:
        pattern, variables = _number(triple, graph)
        shown: a.Pattern = a.Bgp((triple,)) if graph is None else a.Graph(graph, a.Bgp((triple,)))
        if window is not None:
            return self._matched(pattern, variables, shown, window)
        live = () if graph in self._files.named else self._live
        parts = [self._matched(pattern, variables, shown, index) for index in live]
        parts += self._in_feed(triple, graph)
        if self._files.match(pattern):
            parts.append(self._static(pattern, variables, shown))
        if not parts:
            return Relation(n.Values(()), variables, frozenset(variables))
        return parts[0] if len(parts) == 1 else r.distinct(r.union(parts))

    def names(self, graph: a.Slot, window: int | None) -> Relation:
        """A row for each named graph that `graph` can stand for."""
        variables = (graph,) if isinstance(graph, a.Variable) else ()
        known = [name for name in self._files.named if window is None and (variables or name == graph)]
        listed = Relation(
            n.Values(tuple((name,) if variables else () for name in known)), variables, frozenset(variables)
        )
        windows = self._live if window is None else [window]
        feed = self._feed if window is None else None
        if not (windows or feed) or (known and not variables):
            return listed
        anything = a.Triple(self._inputs.fresh(), self._inputs.fresh(), self._inputs.fresh())
        events = [self._matched(*_number(anything, graph), a.Graph(graph, a.Bgp((anything,))), w) for w in windows]
        events += self._in_feed(anything, graph) if feed else []
        return r.values_of(r.union([listed, *events] if known else events), variables) if events else listed

    def count(self, triple: a.Triple) -> int | None:
        return None if self._live or self._feed else len(self._files.match(_number(triple, None)[0]))

    def _matched(
        self, pattern: Pattern, variables: tuple[a.Variable, ...], shown: a.Pattern, window: int | None
    ) -> Relation:
        matched = Matched(fingerprint("matched", pattern, window), pattern, window)
        use = Use(matched, f"window {window}", variables, shown, estimate(shown))
        return self._inputs.scan(use, frozenset(variables))

    def _in_feed(self, triple: a.Triple, graph: a.Slot | None) -> list[Relation]:
        """One for each graph of FROM. The graphs of FROM NAMED are all that GRAPH can stand for."""
        feed, dataset = self._feed, self._dataset
        if feed is None:
            return []

        def scan(name: a.Slot | None) -> Relation:
            pattern, variables = _number(triple, name)
            shown: a.Pattern = a.Bgp((triple,)) if name is None else a.Graph(name, a.Bgp((triple,)))
            live = Live(fingerprint("live", feed.id, pattern), pattern)
            return self._inputs.scan(
                Use(live, feed.stream.iri, variables, shown, estimate(shown)), frozenset(variables)
            )

        if not (dataset.default or dataset.named):
            return [scan(graph)]
        if not isinstance(graph, a.Variable):
            return list(map(scan, dict.fromkeys(dataset.default) if graph is None else {graph} & {*dataset.named}))
        rows = scan(graph)
        return [r.where(rows, n.Call("IN", (rows.column(graph), *map(n.Constant, dataset.named))))]

    def _static(self, pattern: Pattern, variables: tuple[a.Variable, ...], shown: a.Pattern) -> Relation:
        matches = self._files.match(pattern)
        origins = dict.fromkeys(origin for found in matches.values() for origin in found)
        rows: Rows = [(row, 1) for row in matches]
        if self._inputs.provenance:
            tokens = {(file, graph): token(file.name, file.time, graph and _plain(graph)) for file, graph in origins}
            rows = [((*row, tokens[origin]), 1) for row, found in matches.items() for origin in found]
        source = ", ".join(dict.fromkeys(file.name for file, _ in origins))
        static = Static(fingerprint("static", source, self._inputs.provenance, rows), source)
        use = Use(static, source, variables, shown, len(matches), static_rows=rows)
        relation = self._inputs.scan(use, frozenset(variables))
        return relation if len(rows) == len(matches) else r.distinct(relation)


def _plain(name: Term) -> str:
    return name.removeprefix("<").removesuffix(">")


def _number(triple: a.Triple, graph: a.Slot | None) -> tuple[Pattern, tuple[a.Variable, ...]]:
    columns: dict[a.Variable, int] = {}

    def number(slot: a.Slot) -> Term | int:
        return slot if isinstance(slot, str) else columns.setdefault(slot, len(columns))

    slots = number(triple.subject), number(triple.predicate), number(triple.object)
    return Pattern(*slots, None if graph is None else number(graph)), tuple(columns)
