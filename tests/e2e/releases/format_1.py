"""What a release stored: a savepoint, taken at parallelism 2, and a dump of the topics.

The folder `format-1` is small, and has no files of the broker, so it also stands for a move to another Kafka.
"""

import gzip
import json
import shutil
from pathlib import Path

from sparqlwatch.connectors import kafka
from sparqlwatch.connectors.kafka_topics import prepare_stream_topics, prepare_topics
from sparqlwatch.datasets import writing
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.topics import stream_topic
from sparqlwatch.service.kafka.broker import Broker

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
        prepare_topics(settings)
        prepare_stream_topics(settings, TOPICS[-1:])
        with kafka.producer(settings) as producer, gzip.open(FOLDER / "topics.jsonl.gz", "rt") as dump:
            for topic, key, value in map(json.loads, dump):
                producer.send(topic, value and value.encode(), key.encode())
            producer.flush()
