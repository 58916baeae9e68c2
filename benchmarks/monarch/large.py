"""One query with two large answers or a large result, and a query of one row beside it."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import median

import urllib3

from sparqlwatch.benchmarks.monarch.relay import Relay
from sparqlwatch.benchmarks.report import Figures
from sparqlwatch.benchmarks.session import Session
from sparqlwatch.benchmarks.suite import Mismatch
from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.model.terms import XSD

METHOD = (
    "Two Oxigraph servers each answer with so many rows of an IRI and an integer, which are joined on the IRI, or in"
    " `product` on nothing. `first result` runs from registration to the last part at the consumer. `one row` is the"
    " median of three changes of one row, from the last byte of the endpoint's answer to the event, beside a"
    " `json.loads` of that answer. Meanwhile a query of one row on a third server is polled every 100 ms, and is"
    " changed again as soon as each change has arrived. `small` is its longest wait, from the update to the event."
    " Memory is sampled each second in the service, the broker and Flink together, as PSS (RSS off Linux)."
)
_VALUE = "<http://example.org/value>"
_CHANGES = 3


def measure(session: Session, rows: int, joined: bool, patience: float) -> Figures:
    with ExitStack() as stack:
        left, right, small = (stack.enter_context(_server(size)) for size in (rows, rows, 1))
        relays = [stack.enter_context(Relay(server.port)) for server in (left, right)]
        session.clear()
        session.register({"small": f"SELECT * {{ SERVICE <{small.url}> {{ ?s {_VALUE} ?x }} }}"}, every="100ms")
        session.wait(["small"], lambda tally: tally.events, "its first result")
        waits: list[float] = []
        memory: list[float] = []
        with (
            _repeated(lambda: waits.append(_small_change(session, small)), 0.05),
            _repeated(lambda: memory.append(session.memory()), 1),
        ):
            clauses = f"SERVICE <{relays[0].url}> {{ ?s {_VALUE} ?x }} SERVICE <{relays[1].url}> "
            query = f"SELECT * {{ {clauses} {{ ?{'s' if joined else 't'} {_VALUE} ?y }} }}"
            for relay in relays:
                relay.open(once=True)
            session.register({"large": query}, every="1s", bind="off")
            session.wait(["large"], lambda tally: tally.events, "its first result")
            changes = [_large_change(session, left, relays[0], patience) for _ in range(_CHANGES)]
        tally, each = session.tallies["large"], 1 if joined else rows
        if (tally.added, tally.removed) != (expected := (each * (rows + _CHANGES), each * _CHANGES)):
            raise Mismatch(f"the added and removed rows are {tally.added, tally.removed}, not {expected}")
        session.clear()
        parsing = _json_loads(left)
    return {
        "rows": rows * each,
        "first result s": tally.first - tally.sent,
        "one row s": median(changes),
        "json.loads s": parsing,
        "one row / json.loads": median(changes) / parsing,
        "small s": max(waits),
        "small median s": median(waits),
        "most GB": max(memory),
        "last GB": memory[-1],
    }


@contextmanager
def _server(rows: int) -> Iterator[Oxigraph]:
    with Oxigraph() as server:
        server.add("".join(f'{_thing(n)} {_VALUE} "{7 * n}"^^<{XSD}integer> .\n' for n in range(rows)).encode())
        yield server


def _thing(number: int) -> str:
    return f"<http://example.org/thing/{number}>"


def _change(server: Oxigraph) -> None:
    old, new = (f"{_thing(0)} {_VALUE} ?{name}" for name in ("old", "new"))
    server.update(f"DELETE {{ {old} }} INSERT {{ {new} }} WHERE {{ {old} BIND(?old + 1 AS ?new) }}")


def _arrival(session: Session, name: str, cause: Callable[[], None]) -> float:
    """When the query's next event arrives."""
    events = session.tallies[name].events
    cause()
    session.wait([name], lambda tally: tally.events > events, "its change")
    return session.tallies[name].latest


def _small_change(session: Session, server: Oxigraph) -> float:
    began = time.monotonic()
    return _arrival(session, "small", lambda: _change(server)) - began


def _large_change(session: Session, server: Oxigraph, relay: Relay, patience: float) -> float:
    relay.hold(patience)
    _change(server)
    return _arrival(session, "large", lambda: relay.open(once=True)) - relay.answered[0]


def _json_loads(server: Oxigraph) -> float:
    fields, accept = {"query": f"SELECT * {{ ?v0 {_VALUE} ?v1 }}"}, {"Accept": "application/sparql-results+json"}
    body = urllib3.request("GET", server.url, fields=fields, headers=accept, timeout=600).data
    began = time.monotonic()
    json.loads(body)
    return time.monotonic() - began


@contextmanager
def _repeated(action: Callable[[], None], pause: float) -> Iterator[None]:
    stopped = threading.Event()

    def repeat() -> None:
        action()
        while not stopped.wait(pause):
            action()

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(repeat)
        try:
            yield
        finally:
            stopped.set()
        running.result()
