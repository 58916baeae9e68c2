"""What a release stored: a savepoint, taken at parallelism 2, and a dump of the topics.

`python -m tests.deployment.format_1` recorded the folder `format-1`. It is never recorded again once released:
a new format gets a new folder, and this one must keep opening.
"""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

from sparqlwatch.connectors import kafka
from sparqlwatch.datasets import writing
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.topics import stream_topic
from sparqlwatch.service.kafka.broker import Broker
from tests.support.e2e import Reader
from tests.support.servers import Oxigraph
from tests.support.service import Service, eventually

FOLDER = Path(__file__).with_name("format-1")
PORT = 28431
"""The stored queries name their endpoint, so it needs a fixed port."""
URL = f"http://127.0.0.1:{PORT}/query"
STREAM = "http://example.org/readings"
DATA = "INSERT DATA { <a:x> <a:price> 1; <a:name> 'X' . <a:y> <a:price> 2; <a:name> 'Y' . <a:z> <a:name> 'Z' }"
SERVICE = f"SERVICE <{URL}>"
WINDOW = f"FROM NAMED WINDOW <a:w> ON <{STREAM}> [RANGE PT3S STEP PT1S]"
QUERIES = {
    "prices": f"SELECT ?name ?price {{ {SERVICE} {{ ?s <a:price> ?price }} {SERVICE} {{ ?s <a:name> ?name }} }}",
    "total": f"SELECT (SUM(?v) AS ?sum) {WINDOW} {{ WINDOW <a:w> {{ ?r <a:value> ?v; a <a:Reading> }} }}",
    "alerts": f"SELECT ?v FROM STREAM <{STREAM}> {{ ?r <a:value> ?v FILTER(?v > 1) }}",
}
TOPICS = ["sparqlwatch.commands", "sparqlwatch.changes", "sparqlwatch.status", stream_topic(STREAM)]


def publish(service, number):
    triples = [
        f'<a:r{number}> <a:value> "{number}"^^<http://www.w3.org/2001/XMLSchema#integer>',
        f"<a:r{number}> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <a:Reading>",
    ]
    service.client.publish(STREAM, writing.event_text(f"<a:e{number}>", writing.START + 1000 * number, triples))


def restore(state_dir):
    shutil.copytree(FOLDER / "savepoint", state_dir / "savepoints" / "savepoint-format-1")
    (state_dir / "version").write_text("1\n")
    with Broker(state_dir / "kafka") as broker:
        settings = KafkaSettings(servers=broker.address)
        kafka.create_topics(settings)
        kafka.create_stream_topics(settings, TOPICS[-1:])
        with kafka.producer(settings) as producer, gzip.open(FOLDER / "topics.jsonl.gz", "rt") as dump:
            for topic, key, value in map(json.loads, dump):
                producer.send(topic, value and value.encode(), key.encode())
            producer.flush()


def record(state_dir):
    with Oxigraph(PORT) as endpoint, Service(state_dir, "--parallelism", "2") as service:
        endpoint.update(DATA)
        for name, query in QUERIES.items():
            service.client.add(name, query, every="200ms", provenance=True, bind="off", bloom="on")
        for number in range(4):
            publish(service, number)
        with Reader(service.kafka) as reader:
            eventually(lambda: [len(reader.events(name)) for name in QUERIES] == [1, 3, 2])
    shutil.rmtree(FOLDER, ignore_errors=True)
    [savepoint] = state_dir.glob("savepoints/*")
    (FOLDER / "savepoint").mkdir(parents=True)
    # Flink names the inlined pieces of state after the folder that it wrote to, and never opens those names.
    written_at = bytes(state_dir)
    metadata = (savepoint / "_metadata").read_bytes().replace(written_at, b"/".ljust(len(written_at), b"_"))
    (FOLDER / "savepoint" / "_metadata").write_bytes(metadata)
    assert len([*savepoint.iterdir()]) == 1
    with (
        Broker(state_dir / "kafka") as broker,
        kafka.consumer(KafkaSettings(servers=broker.address), consumer_timeout_ms=5000) as consumer,
        gzip.open(FOLDER / "topics.jsonl.gz", "wt") as dump,
    ):
        kafka.assign(consumer, TOPICS)
        for found in consumer:
            print(json.dumps([found.topic, found.key.decode(), found.value and found.value.decode()]), file=dump)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch) / "state")
