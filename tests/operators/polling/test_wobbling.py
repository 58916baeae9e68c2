"""Answers that change although the data does not."""

import itertools

import pytest

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.options import Options
from tests.query.planning.helpers import A, prepared
from tests.support.endpoints import PollRig, reply, results
from tests.support.pipeline import Pipeline
from tests.support.watching import Watch

QUERY = "SELECT ?o { ?s ?p ?o }"


def answer(values, variable):
    """`!` is a failure."""
    return (
        reply(status=500)
        if values == "!"
        else reply(results(*values.split("+") * bool(values)).replace(b'"o"', variable))
    )


def story(server, polls, text=QUERY, variable=b'"v2"', **options):
    """The events of a query whose polls get these answers, and then the last one for ever."""
    answers = itertools.chain(polls, itertools.repeat(polls[-1]))
    server.answer = lambda _: answer(next(answers), variable)
    with Pipeline() as job:
        job.add("q", text, Options(endpoint=server.url, every="1ms", **options))
        for _ in range(len(polls) + 3):
            Watch(job).polls(1)
        return [
            ("advice" if "--confirm" in event.message else event.state)
            if event.kind == "status"
            else "+".join(sorted(entry.row["o"]["value"] for entry in event.added))
            for event in job.events("q")
        ]


@pytest.mark.parametrize(
    ("polls", "confirm", "events"),
    [
        ("a b a b a b a", 1, "a b a b advice a b a"),
        ("a b b a a b b a", 1, "a b a b a"),
        ("a b a b a b a", 2, "a"),
        ("a b c", 2, "a c"),
        ("a b c a b c d", 3, "a d"),
        ("a  a", 2, "a"),
        ("a !  a", 2, "a stale live"),
        ("a b ! b a", 2, "a stale live"),
        ("a ! b b", 2, "a stale b live"),
        ("a b b a a b b", 2, "a b a b advice"),
    ],
)
def test_confirm(server, polls, confirm, events):
    assert story(server, polls.split(" "), confirm=confirm) == events.split()


def test_the_count_outlasts_a_recovery(server):
    with PollRig(server.url) as rig:
        rig.watch(Clause("c", None, QUERY, ("o",), confirm=3), every=50)
        assert rig.next().rows == [('"a"',)]
        rig.crash()
        server.answer = reply(results("b"))
        for _ in range(3):
            assert not rig.sent
            rig.polls(1)
            rig.crash()
        assert rig.sent[0][2].rows == [('"b"',)]


def test_queries_that_confirm_differently_do_not_share_an_answer():
    first, second = (prepared(QUERY, endpoint=A, confirm=n).registration.plan for n in (1, 2))
    assert first.inputs[0].id != second.inputs[0].id
    with pytest.raises(UserError, match="--confirm is 0, and must be from 1 to 100"):
        prepared(QUERY, endpoint=A, confirm=0)


def test_another_order_of_a_group_concat_is_no_change(server):
    text = "SELECT (GROUP_CONCAT(?x; SEPARATOR=',') AS ?o) { ?s ?p ?x } GROUP BY ?s"
    polls = ["b,a+x,y", "a,b+y,x", "b,a+x,y", "a,b+z,y,x", "a,b+x,y,z"]
    assert story(server, polls, text, b'"v3"') == ["b,a+x,y", "z,y,x"]
