"""Queries that read each other's output must not do so in a circle, where an event would cause itself for ever."""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.plan import Registration


class Flow(NamedTuple):
    """The locations of the streams that a query reads, and of the one that it writes."""

    query: str
    reads: tuple[str, ...]
    writes: str


def flow_of(registration: Registration, writes: str) -> Flow:
    return Flow(registration.query, tuple(stream.location for stream in registration.plan.streams), writes)


def refuse_cycles(flows: Iterable[Flow]) -> None:
    flows, writers = list(flows), defaultdict[str, list[str]](list)
    for flow in flows:
        writers[flow.writes].append(flow.query)
    try:
        TopologicalSorter({f.query: [query for read in f.reads for query in writers[read]] for f in flows}).prepare()
    except CycleError as error:
        raise UserError(f"the queries' streams would form a cycle: {' feeds '.join(error.args[1])}") from None
