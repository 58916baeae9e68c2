"""What an operator sees of the shared service: Flink's port and pages, metrics, and a real nginx in front."""

import re
import shutil
import ssl
from contextlib import closing

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sparqlwatch.connectors import kafka
from sparqlwatch.datasets.oxigraph import LocalServer
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service import Client
from tests.conftest import PROXY_NAME
from tests.support.service import eventually

pytestmark = pytest.mark.flink

BODY = {"query": "SELECT ?o { ?s ?p ?o }", "data": [{"name": "a.ttl", "content": "<a:s> <a:p> 1 ."}]}


class Nginx(LocalServer):
    """With its defaults, which put the upstream's address in the Host header."""

    def __init__(self, upstream):
        super().__init__()
        self.upstream = upstream

    def command(self, folder):
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        paths = " ".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        server = f"server {{ listen 127.0.0.1:{self.port}; location / {{ proxy_pass {self.upstream}; }} }}"
        top = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        (folder / "nginx.conf").write_text(f"{top} http {{ access_log off; {paths} {server} }}")
        return ["nginx", "-e", "stderr", "-c", folder / "nginx.conf"]


@pytest.fixture
def http():
    with httpx.Client(trust_env=False, timeout=60) as client:
        yield client


def test_flinks_own_port_answers_no_one_without_the_key(service, http):
    options = {option["key"]: option["value"] for option in FlinkApi(service.flink).call("/jobmanager/config")}
    address = f"127.0.0.1:{options['rest.bind-port']}/jobs/overview"
    assert http.get(f"http://{address}").status_code == 301
    trusting = ssl.create_default_context(cafile=service.state_dir / "flink" / "rest.pem")
    with httpx.Client(trust_env=False, verify=trusting) as stranger, pytest.raises(httpx.TransportError):
        stranger.get(f"https://{address}")
    assert (service.state_dir / "flink" / "rest.pem").stat().st_mode & 0o077 == 0


def test_the_flink_web_ui_is_read_only_and_behind_the_guards(service, http, tmp_path):
    job = FlinkApi(service.flink).live_job("sparqlwatch")
    assert "Apache Flink" in http.get(service.flink, follow_redirects=True).text
    savepoint = f'{{"target-directory": "{tmp_path}"}}'
    assert http.post(f"{service.flink}/jobs/{job}/savepoints", content=savepoint).status_code == 405
    for path in ("yarn-cancel", "yarn-stop", "%79arn-cancel", "%2579arn-cancel"):
        assert http.get(f"{service.flink}/jobs/{job}/{path}").status_code == 403
    for headers in ({"Origin": "http://other.example"}, {"Host": "other.example"}):
        assert http.get(f"{service.flink}/jobs/overview", headers=headers).status_code == 403
    assert FlinkApi(service.flink).live_job("sparqlwatch") == job


def test_metrics_show_lag_staleness_and_checkpoints(service, http, endpoint):
    def samples():
        families = text_string_to_metric_families(http.get(f"{service.url}/metrics").text)
        return {(s.name.removeprefix("sparqlwatch_"), *s.labels.values()): s.value for f in families for s in f.samples}

    service.client.add("measured", BODY["query"], endpoint=endpoint.url, every="200ms")
    service.client.result("measured")
    eventually(lambda: samples().get(("endpoint_up", endpoint.url)) == 1)
    endpoint.stop()
    found = eventually(lambda: (now := samples())["staleness_seconds",] > 1 and now["queries", "stale"] and now)
    assert found["healthy",] == found["flink_up",] == 1
    assert 0 < found["lag_seconds",] < 60
    assert found["checkpoint_age_seconds",] < 60
    assert found["checkpoints_completed_total",] > 0
    assert found["poll_failures_total",] > 0
    service.client.remove("measured")


def test_rocksdb_bounds_its_manifest_and_checkpoints_go_through_the_changelog(service):
    service.client.add("logged", **BODY)
    service.client.result("logged")
    files = [*service.state_dir.glob("flink/tmp/**/db/OPTIONS-*")]
    assert {size for file in files for size in re.findall(r"max_manifest_file_size=(\d+)", file.read_text())} == {
        "8192"
    }
    assert [*service.state_dir.glob("checkpoints/changelog/*/dstl/*")]
    service.client.remove("logged")


def test_a_removed_query_leaves_a_tombstone_and_no_dead_letter(service):
    service.client.add("buried", **BODY)
    service.client.remove("buried")
    with closing(kafka.consumer(KafkaSettings(servers=service.kafka), consumer_timeout_ms=30_000)) as consumer:
        kafka.assign(consumer, ["sparqlwatch.commands"])
        offset = next(record.offset for record in consumer if (record.key, record.value) == (b"query/buried", None))
    service.client.add("later", **BODY)
    service.client.result("later")
    service.client.remove("later")
    assert f"offset {offset}:" not in service.log.read_text()


@pytest.mark.skipif(not shutil.which("nginx"), reason="nginx is not installed")
def test_the_pages_writes_and_events_pass_through_nginx(service, http):
    with Nginx(service.url) as nginx:
        url, site = f"{nginx.origin}/queries/proxied", f"{PROXY_NAME}:{nginx.port}"
        assert http.put(url, json=BODY, headers={"Host": site, "Origin": "http://other.example"}).status_code == 403
        assert http.put(url, json=BODY, headers={"Host": site, "Origin": f"http://{site}"}).status_code == 201
        events = Client(nginx.origin).tail("proxied")
        assert next(events).kind == "snapshot"
        assert http.delete(url, headers={"Host": site, "Origin": f"http://{site}"}).status_code == 204
        assert next(events).kind == "closed"
