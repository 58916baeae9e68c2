import pytest

from sparqlwatch.connectors.rdf import encode_event, split_event
from sparqlwatch.model.settings import Limits, Settings
from sparqlwatch.model.stream_settings import StreamSettings
from tests.operators.subscriptions import workload
from tests.operators.subscriptions.rig import Rig
from tests.operators.subscriptions.workload import EX, STREAM

PATH = (
    f"PREFIX : <{EX}> SELECT ?a ?c FROM STREAM :stream {{ ?a :p ?b . ?b :q ?c FILTER NOT EXISTS {{ ?a :hidden ?x }} }}"
)
EVENT = workload.event(1, ":a :p _:b", "_:b :q :c", ":a :other 1")


def rig_with(matching="csma", settings=None, **options):
    rig = Rig(settings)
    rig.add("q", PATH, matching=matching, **options)
    return rig


def test_adding_acknowledges_and_sends_no_event():
    [(_, query, emit)] = rig_with().sent
    assert (query, emit.state, emit.bodies) == ("q", ("live", None, None), [])


@pytest.mark.parametrize("matching", ["osma", "csma"])
def test_a_redelivered_event_notifies_once_within_the_horizon(matching):
    rig, record = rig_with(matching), encode_event(EVENT)
    rig.publish(record, record)
    rig.crash()
    rig.wait(599_000)
    rig.add("later", PATH, matching=matching)
    rig.publish(*split_event(EVENT), record)
    assert (len(rig.matches("q")), len(rig.matches("later"))) == (1, 1)
    rig.wait(601_000)
    assert len(rig.backend) == 2
    rig.publish(record)
    assert len(rig.matches("q")) == 2


def test_a_name_that_is_used_again_is_another_event():
    rig, record = rig_with(), encode_event(EVENT)
    rig.publish(record, record.replace(b"/c>", b"/d>"), record.replace(b":01Z", b":02Z"))
    assert len(rig.matches("q")) == 3


@pytest.mark.parametrize("matching", ["osma", "csma"])
def test_no_part_is_judged_before_the_event_is_whole(matching):
    rig = rig_with(matching)
    for record in split_event(workload.event(1, ":a :p :b", ":b :q :c", ":a :hidden 1")):
        rig.publish(record)
        rig.crash()
    assert rig.matches("q") == []
    assert rig.counters["subscription_evaluations"] == 1


@pytest.mark.parametrize("place", range(4))
def test_one_meta_record_may_come_anywhere_among_bare_quads(place):
    rig = rig_with()
    time, size, *records = encode_event(EVENT).splitlines(keepends=True)
    records.insert(place, time + size)
    for record in records:
        assert rig.matches("q") == []
        rig.publish(record)
        rig.wait(10)
    assert [match.event for match in rig.matches("q")] == [EX + "e1"]


def test_an_incomplete_event_becomes_a_dead_letter():
    rig = rig_with()
    rig.publish(*split_event(EVENT)[:2], f"<{EX}a> <{EX}p> <{EX}b> <{EX}e2> .".encode())
    rig.wait(29_999)
    assert rig.reasons() == []
    rig.wait(1)
    assert rig.reasons() == [
        f"only 2 of the 3 triples of <{EX}e1> arrived within 30s",
        f"the size of <{EX}e2>, given by <urn:sparqlwatch:size>, did not arrive within 30s",
    ]
    assert b"/q>" in rig.written[0][2]
    assert (rig.matches("q"), len(rig.backend)) == ([], 1)


def test_outages_do_not_count_towards_the_time_out():
    rig, (first, second, third) = rig_with(), split_event(EVENT)
    rig.publish(first)
    rig.crash()
    rig.time += 100_000
    rig.fire_timer()
    rig.publish(second)
    rig.deliver(lambda subscriptions: subscriptions.on_health("stale", STREAM, "no broker"))
    rig.wait(100_000)
    rig.deliver(lambda subscriptions: subscriptions.on_health("live", STREAM, "back"))
    rig.publish(third)
    assert [(event.kind, event.state) for event in rig.events("q")] == [
        ("status", "stale"),
        ("status", "live"),
        ("match", None),
    ]


def test_waiting_parts_are_bounded():
    rig = rig_with(settings=Settings(streams=StreamSettings(event_triples=3)))
    rig.publish(*(split_event(workload.event(n, ":a :p 1, 2"))[0] for n in range(5)))
    assert [reason.endswith("too many other parts were waiting") for reason in rig.reasons()] == [True, True]
    rig.remove("q")
    assert rig.backend == {}


def test_the_end_of_the_input_closes_once():
    rig = rig_with(close_at_end=True)
    rig.publish(split_event(EVENT)[0])
    rig.deliver(lambda subscriptions: subscriptions.on_end())
    rig.remove("q")
    assert [event.kind for event in rig.events("q")] == ["closed"]
    assert rig.reasons()[0].endswith("before the input ended")
    assert rig.backend == {}


def test_a_runaway_subscription_fails_alone():
    rig = rig_with("osma", Settings(limits=Limits(join_rows=50)))
    rig.add("wild", f"SELECT * FROM STREAM <{STREAM}> {{ ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l }}")
    rig.publish(encode_event(EVENT))
    rig.crash()
    rig.publish(encode_event(workload.event(2, ":a :p :b", ":b :q :c")))
    rig.remove("wild")
    error, closed = rig.events("wild")
    assert (error.state, f"on the event {EX}e1" in error.message, closed.kind) == ("error", True, "closed")
    assert len(rig.matches("q")) == 2


@pytest.mark.parametrize("form", ["bindings", "event"])
def test_a_large_match_is_split_into_messages(form):
    rig = rig_with(settings=Settings(limits=Limits(message_bytes=10_000)), notify=form)
    rig.publish(encode_event(workload.event(1, ":a :p :b", *(f":b :q {n}" for n in range(300)))))
    parts = rig.matches("q")
    assert [part.last for part in parts] == [False] * (len(parts) - 1) + [True]
    assert max(len(part) for body in rig.sent[-1][2].bodies for part in body.parts) < 10_000
    assert sum(len(part.quads or part.added) for part in parts) == 300 + (form == "event")
