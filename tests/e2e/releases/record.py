"""Records what a release stores and offers: `python -m tests.e2e.releases.record COMMIT`, with that release installed.

The state folder is kept whole, with the broker's own files, but for logs and what each start writes again.
"""

import json
import sys
import tarfile
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from kafka import KafkaProducer

from sparqlwatch.datasets.writing import START
from sparqlwatch.jobs.rest import FlinkApi
from tests.e2e.releases import scenario, stored_names, surface
from tests.e2e.releases.scenario import PREFIX
from tests.support.e2e import Reader
from tests.support.servers import Oxigraph
from tests.support.service import Service, eventually


def send_orders(service, *texts):
    with closing(KafkaProducer(bootstrap_servers=service.kafka)) as producer:
        for text in texts:
            producer.send("orders", text.encode()).get(30)


def first_event_id(service, query):
    with closing(HTTPConnection("127.0.0.1", service.port, timeout=60)) as connection:
        connection.request("GET", f"/queries/{query}/events")
        return next(line[4:].strip().decode() for line in connection.getresponse() if line.startswith(b"id: "))


def register(client):
    client.add("replaced", f"ASK {{ SERVICE <{scenario.SHOP}> {{ ?s ?p ?o }} }}")
    client.add("removed", f"ASK {{ SERVICE <{scenario.SHOP}> {{ ?s ?p ?o }} }}")
    client.remove("removed")
    for name, (text, options) in scenario.POLLED.items():
        client.add(name, PREFIX + text, **{"every": "200ms", "bind": "off", **options})
    for name, text in scenario.UNCHANGING.items():
        client.add(name, PREFIX + text, every="200ms", bind="off")
    for name in scenario.WINDOWED:
        client.add(name, scenario.windowed_query(name), bloom="on", provenance=name == "flagged")
    for matching in ("osma", "csma"):
        client.add(matching, PREFIX + scenario.SUBSCRIPTION, matching=matching)


def play(service, endpoints, depot):
    """Bring the service into every kind of state, and give what a reader has seen of it."""
    client = service.client
    register(client)
    for number in scenario.READINGS_BEFORE:
        client.publish(scenario.READINGS, scenario.reading(number))
    client.add("since", PREFIX + scenario.SINCE[0], **scenario.SINCE[1])
    send_orders(service, scenario.order(1, "item"), scenario.order(2, "item", "buyer"))
    with Reader(service.kafka) as reader:
        for name in scenario.POLLED:
            reader.wait_for_rows(name, endpoints.result(name))
        for name in scenario.WINDOWED:
            reader.wait_for_rows(name, endpoints.window(name, START + (5001 if name == "counted" else 6000)))
        eventually(lambda: [len(reader.events(name)) for name in ("since", "osma", "csma", "blank")] == [4, 1, 1, 1])
        depot.stop()
        eventually(lambda: [reader.events(name)[-1].state for name in ("stale", "failed")] == ["stale", "error"])
        flink = FlinkApi(service.flink)
        job = flink.live_job("sparqlwatch")
        eventually(
            lambda: all(flink.metric(job, name) for name in ("hot_keys", "bloom_rows_saved", "window_held_rows"))
        )
        counts = {query.id: len(reader.events(query.id)) for query in client.list()}
    return {"events": counts, "last_event_id": first_event_id(service, "prices")}


def pack(state_dir, archive):
    [metadata] = state_dir.glob("savepoints/*/_metadata")
    # Flink names the inlined pieces of state after the folder that it wrote to, and never opens those names.
    written_at = bytes(state_dir)
    metadata.write_bytes(metadata.read_bytes().replace(written_at, b"/".ljust(len(written_at), b"_")))
    with tarfile.open(archive, "w:xz") as tar:
        for name in ("version", "savepoints", "kafka/data"):
            tar.add(state_dir / name, name)


def record(folder, scratch):
    configuration, state_dir = scratch / "watch.toml", scratch / "state"
    configuration.write_text(scenario.CONFIGURATION)
    with (
        Oxigraph(scenario.SHOP_PORT) as shop,
        Oxigraph(scenario.DEPOT_PORT) as depot,
        Service(state_dir, "--parallelism", "2", "--config", configuration) as service,
    ):
        endpoints = scenario.Endpoints(shop, depot)
        endpoints.update(scenario.BEFORE)
        seen = play(service, endpoints, depot)
    folder.mkdir()
    pack(state_dir, folder / "state.tar.xz")
    (folder / "reader.json").write_text(json.dumps(seen, indent=2) + "\n")
    for name, lines in {"surface": surface.lines(), "stored_names": stored_names.lines()}.items():
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    target = Path(__file__).with_name(sys.argv[1])
    if target.exists():
        sys.exit(f"{target} exists, and a release is recorded only once")
    with tempfile.TemporaryDirectory() as temporary:
        record(target, Path(temporary))
