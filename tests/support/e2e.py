"""A reader that knows only Kafka and the public format, and a federation of two real servers."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
import pyoxigraph as ox
from kafka import KafkaConsumer, TopicPartition

from sparqlwatch.datasets.oxigraph import read_rdf
from sparqlwatch.model.events import Event
from tests.support.data import DATA
from tests.support.oracle import answer, over_graphs
from tests.support.pipeline import fold
from tests.support.service import eventually


class Reader:
    def __init__(self, address):
        self.consumer = KafkaConsumer(
            bootstrap_servers=address, isolation_level="read_committed", auto_offset_reset="earliest"
        )
        topic = "sparqlwatch.changes"
        self.consumer.assign([TopicPartition(topic, number) for number in self.consumer.partitions_for_topic(topic)])
        self.records = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.consumer.close()

    def values(self, query):
        for records in self.consumer.poll(1, max_records=10_000).values():
            for record in records:
                self.records.setdefault(record.key.decode(), []).append(record.value)
        return self.records.get(query, [])

    def events(self, query):
        return [msgspec.json.decode(value, type=Event) for value in self.values(query)]

    def wait_for_rows(self, query, expected):
        eventually(lambda: (events := self.events(query)) and fold(events) == expected)
        return self.events(query)


class CountingRelay(ThreadingHTTPServer):
    """Counts the requests for an endpoint, and redirects them to it."""

    def __init__(self, endpoint):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(handler):
                self.requests += 1
                handler.send_response(307)
                handler.send_header("Location", endpoint.origin + handler.path)
                handler.send_header("Content-Length", "0")
                handler.end_headers()

        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.requests = f"http://127.0.0.1:{self.server_port}/query", 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Campus:
    """LUBM's department in Virtuoso, and its professors' offices in Oxigraph. pyoxigraph mirrors both."""

    PREFIXES = (
        "PREFIX ub: <http://www.lehigh.edu/~zhp2/2004/0401/univ-bench.owl#> PREFIX : <http://example.org/> "
        "PREFIX d: <http://www.Department0.University0.edu/> "
    )

    def __init__(self, virtuoso, oxigraph):
        self.virtuoso, self.oxigraph, self.store = virtuoso, oxigraph, ox.Store()
        department = DATA / "lubm" / "University0_0.owl"
        virtuoso.load(department)
        self.store.load(read_rdf(department)[0], ox.RdfFormat.N_TRIPLES, to_graph=ox.NamedNode(virtuoso.url))
        self.query = (
            f"{self.PREFIXES} SELECT ?student ?name ?office {{"
            f" SERVICE <{virtuoso.url}> {{ ?student ub:advisor ?professor . ?professor ub:name ?name }}"
            f" SERVICE <{oxigraph.url}> {{ ?professor :office ?office }} }}"
        )

    def update(self, server, verb, triples):
        server.update(f"{self.PREFIXES} {verb} DATA {{ {triples} }}")
        self.store.update(f"{self.PREFIXES} {verb} DATA {{ GRAPH <{server.url}> {{ {triples} }} }}")

    def answer(self):
        return answer(self.store, over_graphs(self.query))

    def changes(self):
        """Each step changes the result, and all of them together leave the data as it was."""
        offices = 'd:FullProfessor0 :office "A 1" . d:FullProfessor1 :office "B 2", "Küche 😀" .'
        student = "d:NewStudent ub:advisor d:FullProfessor0, d:FullProfessor1 ."
        yield self.update(self.oxigraph, "INSERT", offices)
        yield self.update(self.virtuoso, "INSERT", student)
        self.update(self.oxigraph, "DELETE", 'd:FullProfessor0 :office "A 1"')
        yield self.update(self.oxigraph, "INSERT", 'd:FullProfessor0 :office "C 3"')
        yield self.update(self.virtuoso, "DELETE", student)
        yield self.update(self.oxigraph, "DELETE", offices + 'd:FullProfessor0 :office "C 3"')

    def watch(self, service, name):
        service.client.add(name, self.query, every="200ms", bind="off")
        with Reader(service.kafka) as reader:
            before = self.answer()
            assert reader.wait_for_rows(name, before)[0].kind == "snapshot"
            for _ in self.changes():
                assert self.answer() != before
                reader.wait_for_rows(name, before := self.answer())
            service.client.remove(name)
            eventually(lambda: reader.events(name)[-1].kind == "closed")
