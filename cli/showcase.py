"""What the demo runs: three SPARQL servers of company data, a market that moves, and a query over all three."""

import logging
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle
from pathlib import Path
from typing import Literal

from sparqlwatch.cli import local
from sparqlwatch.cli.console import say
from sparqlwatch.cli.inputs import QueryText
from sparqlwatch.cli.pipes import Pipes
from sparqlwatch.cli.printer import Printer
from sparqlwatch.cli.serve import announce
from sparqlwatch.connectors import kafka, maven
from sparqlwatch.datasets.companies import DBO, DBPEDIA, NYTIMES, OWL, RDFS, SOURCES, STOCKMARKET, Companies, Source
from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.jobs.embedded import EmbeddedJob
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.client import Client
from sparqlwatch.service.frontend import bind, flink_web_ui
from sparqlwatch.service.kafka.broker import find_jars
from sparqlwatch.service.kafka.follower import poll
from sparqlwatch.service.schema import DEFAULT_PORT
from sparqlwatch.service.server import Deployment, Server

log = logging.getLogger(__name__)

_ID = "banks"
_EVERY = "500ms"
_COMPANIES = 500
_TURNS: tuple[Literal["nytimes", "stockmarket"], ...] = ("stockmarket", "stockmarket", "nytimes")
_QUERY = f"""\
PREFIX dbo: <{DBO}>
PREFIX dbpedia: <{DBPEDIA}>
PREFIX nyt: <{NYTIMES}>
PREFIX owl: <{OWL}>
PREFIX rdfs: <{RDFS}>
PREFIX stock: <{STOCKMARKET}>

SELECT ?name ?staff ?articles ?price WHERE {{
  SERVICE <%(dbpedia)s> {{
    ?bank dbo:industry dbpedia:Bank ; rdfs:label ?name ; dbo:numberOfStaff ?staff ; owl:sameAs ?company
  }}
  SERVICE <%(nytimes)s> {{ ?company nyt:associated_article_count ?articles }}
  SERVICE <%(stockmarket)s> {{ ?company stock:stockPrice ?price }}
}}
"""


def show(printer: Printer, jars: Path | None, on_serving: Callable[[], None]) -> None:
    """Runs until it is stopped."""
    companies = Companies(_COMPANIES)
    with ExitStack() as stack:
        servers = {source: stack.enter_context(Oxigraph()) for source in SOURCES}
        for source, server in servers.items():
            server.add(companies.ntriples(source).encode())
        query = _QUERY % {source: server.url for source, server in servers.items()}
        say(
            f"Three SPARQL servers describe {_COMPANIES} companies, whose prices and news change. The query:\n\n{query}"
        )
        try:
            for coordinates in ([maven.FLINK_CONNECTOR], maven.BROKER):
                find_jars(coordinates, jars)
            messages = _through_kafka(query, jars)
        except maven.JarError as error:
            say(f"Going on without Kafka and the web page: {error}")
            messages = _without_kafka(query)
        stack.enter_context(closing(messages))
        printer.print(next(messages))
        stack.enter_context(_market(companies, servers))
        on_serving()
        for message in messages:
            printer.print(message)


def _through_kafka(query: str, jars: Path | None) -> Generator[bytes, None, None]:
    with (
        tempfile.TemporaryDirectory(prefix="sparqlwatch-demo-") as folder,
        Server(Settings(), Deployment(Path(folder), port=_port(), jars=jars)) as server,
        kafka.consumer(server.settings.kafka) as consumer,
    ):
        announce(server)
        topic = server.settings.kafka.topic(Channel.CHANGES)
        say(f"\nEvents, as read back from the Kafka topic {topic} (Ctrl-C stops):\n")
        kafka.assign(consumer, [topic])
        client = Client(server.url)
        client.add(_ID, query, every=_EVERY)
        client.add(f"{_ID}-with-provenance", query + "ORDER BY DESC(?price)\n", every=_EVERY, provenance=True)
        while True:
            server.supervise()
            yield from (record.value for record in poll(consumer) if record.value and record.key == _ID.encode())


def _without_kafka(query: str) -> Generator[bytes, None, None]:
    options = Options(every=_EVERY)
    registration = local.plan(QueryText(_ID, Path(_ID), query), options, Settings()).registration
    with EmbeddedJob(Settings()) as job, flink_web_ui(job.api) as address:
        say(f"Flink web UI  {address}\n\nEvents (Ctrl-C stops):\n")
        yield from local.Session(job, local.finite([registration]), Pipes()).messages()


def _port() -> int:
    try:
        bind("127.0.0.1", DEFAULT_PORT).close()
    except UserError:
        return 0
    return DEFAULT_PORT


@contextmanager
def _market(companies: Companies, servers: dict[Source, Oxigraph]) -> Iterator[None]:
    """Each second, one bank's price or news changes, along with those of companies that the query ignores."""
    banks = [number for number in companies.prices if companies.rank(number) <= 100]
    others = [number for number in companies.prices if number not in banks]
    closed = threading.Event()

    def trade() -> None:
        for source in cycle(_TURNS):
            try:
                servers[source].update(
                    companies.update(source, companies.pick(0, banks) + companies.pick(0.05, others))
                )
            except OSError as error:
                log.warning("the %s server cannot be changed: %s", source, error)
            if closed.wait(1):
                return

    thread = threading.Thread(target=trade, daemon=True)
    thread.start()
    try:
        yield
    finally:
        closed.set()
        thread.join(5)
