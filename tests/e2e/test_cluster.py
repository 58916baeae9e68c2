"""The job on a real standalone cluster with two TaskManager processes."""

import json
import subprocess

import pytest

from sparqlwatch.benchmarks.cluster import Cluster
from sparqlwatch.benchmarks.faults import run as faults
from sparqlwatch.connectors import kafka
from sparqlwatch.jobs import launcher
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model import commands
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from tests.support.e2e import Reader
from tests.support.pipeline import fold
from tests.support.secure_broker import needs_openssl, secure_broker
from tests.support.servers import Oxigraph
from tests.support.service import Service, eventually

pytestmark = pytest.mark.flink


@pytest.mark.timeout(1200)
def test_a_short_fault_run_loses_and_repeats_nothing(tmp_path):
    # CI has no time for all. A rollback kills everything, and `tests/service/kafka` deletes topics and adds partitions.
    kinds = ["TaskManager", "broker", "endpoint", "rollback", "disk"]
    suffered = list(faults.run(tmp_path, len(kinds), seed=1, kinds=kinds))
    assert {fault.target for fault in suffered} == set(kinds)
    assert suffered[0].messages < suffered[-1].messages


@needs_openssl
def test_a_job_from_flink_run_resynchronises_readers_after_a_recovery_and_is_adopted_by_serve(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "right")
    broker, secure = secure_broker(tmp_path)
    lines = ["[kafka]", f'servers = "{secure.servers}"', 'delivery = "at-least-once"', "[kafka.properties]"]
    lines += [f'"{name}" = {json.dumps(value)}' for name, value in secure.properties.items()]
    (tmp_path / "watch.toml").write_text("\n".join(lines))
    with broker, Oxigraph() as endpoint, Cluster(tmp_path / "flink") as cluster:
        submit = [cluster.home / "bin" / "flink", "run", "--detached", "--parallelism", "2"]
        submit += [f"-Dexecution.checkpointing.dir=file://{tmp_path}/checkpoints"]
        submit += ["--pyModule", "sparqlwatch.jobs.main", "--config", tmp_path / "watch.toml"]
        done = subprocess.run(submit, capture_output=True, text=True, env=launcher.environment(), timeout=200)
        assert done.returncode == 0, done.stdout + done.stderr

        endpoint.update("INSERT DATA { <a:s> <a:p> <a:old> }")
        options = Options(endpoint=endpoint.url, every="200ms")
        text = "SELECT ?o { ?s ?p ?o }"
        prepared = prepare("q", text, options, Settings(), parallelism=2, local=False)
        add = commands.Add(prepared.registration, {"query": text})
        with kafka.producer(secure) as producer:
            producer.send("sparqlwatch.commands", commands.encode(add), b"query/q").get(30)
        with Reader(broker.address) as reader:
            eventually(lambda: reader.events("q"), 120)
            checkpoints = f"/jobs/{cluster.api.live_job('sparqlwatch')}/checkpoints"
            taken = cluster.api.call(checkpoints)["counts"]["completed"]
            eventually(lambda: cluster.api.call(checkpoints)["counts"]["completed"] > taken + 2)
            cluster.kill_task_manager(0)
            cluster.start()
            first, again = eventually(lambda: len(events := reader.events("q")) > 1 and events, 120)
            assert (first.kind, again.kind, again.seq) == ("snapshot", "snapshot", 2)
            endpoint.update("INSERT DATA { <a:s> <a:p> <a:new> }")
            eventually(lambda: fold(reader.events("q")).total() == 2)
            with Service(tmp_path / "state", "--config", tmp_path / "watch.toml", "--flink", cluster.url) as service:
                assert len(cluster.api.call("/jobs/overview")["jobs"]) == 1
                assert len(service.client.result("q")) == 2
            assert cluster.api.live_job("sparqlwatch") is None
            assert len([*tmp_path.glob("state/savepoints/*/_metadata")]) == 1
