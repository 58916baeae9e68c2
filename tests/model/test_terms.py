from sparqlwatch.model import terms


def test_terms_are_spelt_as_pyoxigraph_spells_them():
    import pyoxigraph

    text = "".join(map(chr, [*range(300), 0xFFFE, 0xFFFF, 0x1F600]))
    assert terms.literal(text) == str(pyoxigraph.Literal(text))
    assert terms.to_json(terms.literal(text, language="EN")) == {"type": "literal", "value": text, "xml:lang": "en"}
