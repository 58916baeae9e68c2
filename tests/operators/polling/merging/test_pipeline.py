"""Merged requests through every stage, with a real server."""

from collections import Counter

import pytest

from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import Settings
from tests.operators.polling.merging.rig import set_levels
from tests.support.endpoints import polling
from tests.support.pipeline import Pipeline

ABOVE = "{{ ?s <urn:level> ?v FILTER(?v > {number}) }}"
FORMS = {
    "whole": "SERVICE <{url}> " + ABOVE,
    "a variable endpoint": "SERVICE <{url}> {{ <urn:list> <urn:at> ?e }} SERVICE ?e " + ABOVE,
    "a bind join": "SERVICE <{url}> {{ <urn:list> <urn:has> ?s }} SERVICE <{url}> " + ABOVE,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_changes_of_a_wider_answer_reach_each_query(proxy, oxigraph, form):
    def has(levels):
        return all(
            Counter(dict(row)["v"].split('"')[1] for row in job.rows(f"q{number}").elements())
            == Counter(str(level) for level in levels if level > number)
            for number in range(4)
        )

    set_levels(oxigraph, range(10))
    oxigraph.update("DELETE WHERE { <urn:list> ?p ?o }")
    oxigraph.update(f"INSERT {{ <urn:list> <urn:has> ?s ; <urn:at> <{proxy.url}> }} WHERE {{ ?s <urn:level> ?v }}")
    with Pipeline(Settings(polling=polling(block_size=3, rate=100, slot="100ms"))) as job:
        for number in range(4):
            job.add(f"q{number}", f"SELECT ?v {{ {form.format(url=proxy.url, number=number)} }}", Options(every="50ms"))
        job.until(lambda: sum("LIMIT" in request.query for request in proxy.requests) > 2)
        for levels in ([*range(9), 2], [7] * 10, range(10)):
            set_levels(oxigraph, levels)
            job.until(lambda levels=levels: has(levels))
        assert not job.dead_letters()
