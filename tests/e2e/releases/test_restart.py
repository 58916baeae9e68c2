"""One state folder over its life: stored by format 1, opened at another parallelism, killed, and resumed."""

import pytest

from tests.e2e.releases import format_1
from tests.support.data import needs_data
from tests.support.e2e import Campus, Reader
from tests.support.random_windows import RandomWindows
from tests.support.servers import Oxigraph, Virtuoso, needs_virtuoso
from tests.support.service import Service, eventually, sparqlwatch

pytestmark = pytest.mark.flink


@pytest.fixture(scope="module")
def endpoint():
    with Oxigraph(format_1.PORT) as server:
        server.update(format_1.DATA)
        server.update("INSERT DATA { <a:z> <a:price> 3 }")
        yield server


@pytest.fixture(scope="module")
def resumed(tmp_path_factory, endpoint):
    state_dir = tmp_path_factory.mktemp("upgrade")
    format_1.restore(state_dir)
    with Service(state_dir, "--parallelism", "1") as service:
        yield service


def news(reader, query, seen):
    """The events after the first `seen`, as (seq, kind, removed values, added values)."""

    def values(entries):
        return [[term["value"] for term in entry.row.values()] for entry in entries]

    events = eventually(lambda: reader.events(query)[seen:])
    return [(event.seq, event.kind, values(event.removed), values(event.added)) for event in events]


def test_format_1_opens_at_another_parallelism_and_only_what_changed_is_reported(resumed):
    assert [query.id for query in resumed.client.list()] == sorted(format_1.QUERIES)
    format_1.publish(resumed, 4)
    with Reader(resumed.kafka) as reader:
        assert news(reader, "prices", 1) == [(2, "change", [], [["Z", "3"]])]
        assert news(reader, "total", 3) == [(4, "change", [["3"]], [["6"]])]
        assert news(reader, "alerts", 2) == [(3, "match", [], [["4"]])]
    assert len(resumed.client.result("prices")) == 3


@needs_data("lubm")
@needs_virtuoso
def test_a_join_of_virtuoso_and_oxigraph_follows_every_change_at_parallelism_1(resumed):
    with Virtuoso() as virtuoso, Oxigraph() as oxigraph:
        Campus(virtuoso, oxigraph).watch(resumed, "campus")


def test_two_services_cannot_share_a_folder(resumed):
    second = sparqlwatch("serve", "--state-dir", resumed.state_dir, "--port", "0")
    assert second.returncode == 2
    assert "in use by another service" in second.stderr


@pytest.fixture(scope="module")
def again(resumed, endpoint):
    with Reader(resumed.kafka) as reader:
        news(reader, "prices", 1)
    resumed.kill()
    endpoint.update("DELETE DATA { <a:x> <a:price> 1 }")
    with Service(resumed.state_dir, "--parallelism", "3") as service:
        yield service


def test_after_sigkill_the_service_resumes_and_reports_only_what_changed_meanwhile(again):
    with Reader(again.kafka) as reader:
        assert news(reader, "prices", 2) == [(3, "change", [["X", "1"]], [])]
    assert again.client.get("prices").state == "live"
    # The new broker had never heard of the savepoint's transaction, but after the kill it knew the job's.
    assert (again.state_dir / "writer").read_text() == "1\n"


def test_random_windows_on_topics_of_1_2_and_8_partitions_outlive_a_crash_and_rescaling(again):
    topics = [RandomWindows(again, partitions) for partitions in (1, 2, 8)]
    for topic in topics:
        topic.run(again, turns=12)
    with Reader(again.kafka) as reader:
        eventually(lambda: all(topic.has_results(reader) for topic in topics))
    for topic in topics:
        topic.run(again, turns=3)
    again.kill()
    with Service(again.state_dir, "--parallelism", "2") as service, Reader(service.kafka) as reader:
        for topic in topics:
            topic.run(service, turns=12)
            topic.finish(service)
        for topic in topics:
            topic.check(reader)
