import msgspec

from sparqlwatch.model import terms
from sparqlwatch.model.events import Event
from sparqlwatch.model.provenance import token
from sparqlwatch.operators.results import render


def test_percent_signs_in_terms_sources_and_messages_stay_text():
    text = "100% %(0)b %s %%"
    line = render.Line((terms.literal(text),), 1, provenance=f'[{{"count":1,"from":[{token(text, 0)}]}}]')
    body = render.body("change", added=[line], message=text)
    event = msgspec.json.decode(render.event("q", 1, 0, ["%x"], body, 0), type=Event)
    [entry] = event.added
    assert entry.row["%x"]["value"] == entry.provenance[0].tokens[0].source == event.message == text
