"""The Wikidata Query Service's examples and Scholia's queries, as people paste them."""

import pytest

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.parser import parse
from tests.query.wikidata.instances import instance
from tests.support.data import DATA, needs_data
from tests.support.watching import own_answer, watching

pytestmark = needs_data("wikidata")

WDQS = "https://query.wikidata.org/sparql"
FOLDER = DATA / "wikidata"
SAMPLE = {
    "labels and a path": "examples/002",
    "explicit labels": "examples/024",
    "a reused alias": "examples/042",
    "a named subquery and a reused alias": "examples/076",
    "geof": "examples/096",
    "around": "examples/116",
    "NOW and dates": "examples/156",
    "GROUP_CONCAT": "examples/232",
    "EXISTS": "examples/268",
    "hint:Query": "examples/278",
    "hint:Prior": "scholia/chemical-index-curation_missing-boiling-points",
    "named subqueries": "scholia/complex-index_statistics",
    "bd:sample": "scholia/wikiproject_topics",
}


def test_every_query_plans_and_polls_no_feature_as_a_host():
    paths = sorted(FOLDER.glob("*/*.rq"))
    endpoints = set()
    for path in paths:
        prepared = prepare("q", path.read_text(), Options(endpoint=WDQS), Settings(), parallelism=2, local=False)
        endpoints |= {each.endpoint or WDQS for each in prepared.registration.plan.inputs if isinstance(each, Clause)}
        assert WDQS in prepared.explain(), path
    assert len(paths) == 145 + 68
    assert endpoints == {WDQS, "http://sparql.wikipathways.org/"}


@pytest.mark.parametrize("name", SAMPLE.values(), ids=SAMPLE)
def test_the_events_follow_the_services_own_answer(wikidata, name):
    text = (FOLDER / f"{name}.rq").read_text()
    first, second = (instance(parse(text, endpoint=WDQS), number) for number in (1, 2))
    wikidata.update(f"DROP ALL; INSERT DATA {{ {first} }}")
    answers = []
    with watching(text, endpoint=wikidata.url) as watch:
        for update in ("", f"INSERT DATA {{ {second} }}", f"DELETE DATA {{ {first} }}"):
            if update:
                wikidata.update(update)
            answers.append(own_answer(wikidata.url, text))
            watch.reaches(answers[-1])
    assert answers[0] and answers[0] != answers[1] != answers[2]
