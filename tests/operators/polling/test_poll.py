"""The poll operator, with its threads and the real client."""

import itertools
import threading
import time

import pytest

from sparqlwatch.model.commands import Ask
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.reports import Channel
from sparqlwatch.operators.polling.messages import Answer, Failure, Forget
from tests.support.endpoints import Faulty, PollRig, reply, results, select

BOUND = select(bound="o")


@pytest.fixture
def rig(server):
    with PollRig(server.url) as rig:
        yield rig


def ask(rig, *keys, every=3_600_000, clause=BOUND):
    rig.deliver(Ask(clause, rig.key, [(key,) for key in keys], PollInterval(every)))


def hold(server):
    """Make the server keep its answers until the returned event is set."""
    release, answer = threading.Event(), server.answer
    server.answer = lambda request: answer if release.wait(20) else None
    return release


def test_only_a_different_answer_is_sent_on(server, rig):
    orders = itertools.cycle([results("a", "b"), results("b", "a")])
    server.answer = lambda request: reply(next(orders))
    rig.watch()
    assert rig.next().rows == [('"a"',), ('"b"',)]
    rig.polls(4)
    assert not rig.sent
    server.answer = reply(results("a", "b", "b"))
    assert len(rig.next().rows) == 3
    assert rig.counters["changed_answers"] == 2


def test_a_run_of_failures_is_told_once_and_ends_with_the_answer(server, rig):
    rig.watch()
    first = rig.next()
    good, server.answer = server.answer, reply(b"broken", 500)
    assert rig.next().message == "HTTP 500: broken"
    rig.crash()
    rig.polls(2)
    assert not rig.sent
    assert (rig.report.state, rig.report.message) == ("failing", "HTTP 500: broken")
    assert rig.counters["poll_failures"] == 3
    assert rig.gauges["staleness_ms"] > 0
    server.answer = good
    assert rig.next().rows == first.rows


def test_the_fastest_interval_wins_and_the_last_query_leaves_nothing(server, rig):
    rig.watch(every=3_600_000, queries=200)
    rig.next()
    assert len(server.requests) == 1
    rig.watch(every=5)
    rig.polls(3)
    rig.watch(every=5, queries=-1)
    rig.until(lambda: rig.timer > rig.now() + 100)
    rig.crash()
    rig.watch(every=3_600_000, queries=-199)
    assert not rig.sent
    rig.watch(every=3_600_000, queries=-1)
    assert rig.next() == Forget(server.url)
    assert rig.written[-1] == (Channel.STATUS, f"endpoint/{server.url}", None)
    rig.fire_timer()
    assert not rig.backend


def test_a_recovery_repeats_the_poll_in_flight_and_no_answer(server, rig):
    release = hold(server)
    rig.watch()
    rig.until(lambda: server.requests)
    rig.crash()
    release.set()
    assert isinstance(rig.next(), Answer)
    rig.crash()
    rig.polls(2)
    assert not rig.sent


def test_answers_are_not_kept_in_state(server, rig):
    server.answer = reply(results(*map(str, range(5000))))
    rig.watch()
    rig.next()
    assert sum(map(len, rig.backend.values())) < 500


def test_a_clause_that_returns_during_its_poll_starts_afresh(server, rig):
    ask(rig, '"other"')
    rig.watch(select(name="c"))
    rig.next(), rig.next()
    release, before = hold(server), len(server.requests)
    rig.until(lambda: len(server.requests) > before)
    held = len(server.requests)
    rig.watch(select(name="c"), queries=-1)
    rig.watch(select(name="c"))
    assert isinstance(rig.next(), Forget)
    rig.fire_timer()
    assert len(server.requests) == held
    release.set()
    assert rig.next().rows == [('"a"',)]


def test_new_keys_are_polled_promptly_and_the_same_keys_are_not(server, rig):
    ask(rig, '"a"', "_:b")
    assert rig.next().keys == [('"a"',), ("_:b",)]
    rig.crash()
    ask(rig, "_:b", '"a"')
    assert not rig.logic._running
    ask(rig, '"a"', '"c"')
    answer = rig.next()
    assert (answer.rows, answer.keys) == ([('"a"',)], [('"a"',), ('"c"',)])
    ask(rig)
    assert isinstance(rig.next(), Forget)
    assert not rig.backend


def test_keys_that_change_during_a_poll_get_a_poll_of_their_own(server, rig):
    release = hold(server)
    ask(rig, '"a"')
    ask(rig, '"b"')
    release.set()
    assert [rig.next().keys, rig.next().keys] == [[('"a"',)], [('"b"',)]]


def test_an_endpoint_from_data_that_is_no_url_fails_for_each_set_of_keys():
    with PollRig("urn:not-an-endpoint") as rig:
        for key in ('"a"', '"b"'):
            ask(rig, key)
            failure = rig.next()
            assert "http or https" in failure.message
            assert failure.keys == [(key,)]


def test_retry_after_pauses_every_clause_and_outlasts_a_recovery(server):
    answers = iter([reply(status=429, Retry_After="1")])
    server.answer = lambda request: next(answers, reply(results("a")))
    with PollRig(server.url, concurrency=1) as rig:
        rig.watch(select(name="first"), every=3_600_000)
        assert rig.next().message == "HTTP 429: asked to wait for 1s"
        rig.crash()
        rig.watch(select(name="second"), every=3_600_000)
        assert isinstance(rig.next(), Failure)
        assert rig.report.state == "paused"
        assert {rig.next().clause.id, rig.next().clause.id} == {"first", "second"}
    assert server.requests[1].time - server.requests[0].time >= 0.99


def test_a_pause_withholds_the_remaining_blocks_of_another_poll(server):
    refused = threading.Event()

    def answer(request):
        if "VALUES" not in request.query:
            return reply(status=503, Retry_After="60")
        refused.wait(20)
        return reply(results("a"))

    server.answer = answer
    with PollRig(server.url, block_size=1) as rig:
        ask(rig, '"a"', '"b"', '"c"')
        rig.until(lambda: server.requests)
        rig.watch(select(name="refused"))
        assert [type(rig.next()), len(rig.next().keys)] == [Failure, 3]
        refused.set()
        rig.until(lambda: not rig.logic._running)
    assert (len(server.requests), rig.sent) == (2, [])


def test_polling_resumes_after_a_pause_beside_a_request_that_hangs(server, rig):
    answers = iter([reply(status=429, Retry_After="0")])

    def answer(request):
        if "VALUES" in request.query:
            server.ending.wait()
        return next(answers, reply(results("a")))

    server.answer = answer
    ask(rig, '"a"')
    rig.until(lambda: server.requests)
    rig.watch(select(name="refused"))
    rig.until(lambda: any(isinstance(message, Answer) for _, _, message in rig.sent))


def test_a_pause_past_the_staleness_bound_makes_every_clause_stale(server, rig):
    rig.watch(select(name="rare"), every=3_600_000)
    rig.next()
    server.answer = reply(status=503, Retry_After="7200")
    rig.watch()
    assert [(type(told), told.clause.id) for told in (rig.next(), rig.next())][1] == (Failure, "rare")


def test_a_poll_costs_the_time_of_all_its_requests(server):
    server.answer = lambda request: time.sleep(0.03) or reply(results())
    with PollRig(server.url, block_size=1) as rig:
        ask(rig, '"a"', '"b"', clause=BOUND)
        rig.next()
        [batch] = rig.logic._batches.values()
        assert batch.record.history.costs[0] >= 60


def test_the_rate_counts_blocks(server):
    with PollRig(server.url, rate=50, block_size=1) as rig:
        started = time.monotonic()
        for name in "ab":
            ask(rig, *(f'"{key}"' for key in range(6)), clause=select(bound="o", name=name))
        rig.next(), rig.next()
    assert len(server.requests) == 12
    assert server.requests[-1].time - started >= 11 / 50


def test_a_hanging_endpoint_gets_its_cap_of_requests_and_delays_no_other(server, rig):
    with Faulty() as hanging, PollRig(hanging.url, concurrency=3) as stuck:
        release = hold(hanging)
        for name in range(50):
            stuck.watch(select(name=str(name)))
        rig.watch()
        rig.until(lambda: rig.counters["polls"] >= 5 and len(hanging.requests) >= 3, stuck)
        assert (len(hanging.requests), stuck.sent) == (3, [])
        threads = [thread for thread in threading.enumerate() if thread.name == f"poll {hanging.url}"]
        stuck.crash()
        assert len(threads) == 3
        rig.until(lambda: not any(thread.is_alive() for thread in threads))
        release.set()


def test_a_budget_that_cannot_keep_the_bound_is_reported(server, caplog):
    with PollRig(server.url, rate=10, max_staleness="1s") as rig:
        for name in range(30):
            rig.watch(select(name=str(name)), every=None)
        rig.crash()
        rig.fire_timer()
        assert rig.report.message.startswith("cannot keep answers fresher than 1s")
        assert rig.report.message in caplog.text
