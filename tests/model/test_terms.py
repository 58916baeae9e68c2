from sparqlwatch.model import terms


def test_terms_have_the_text_that_pyoxigraph_gives_them():
    import pyoxigraph

    text = "".join(map(chr, [*range(300), 0xFFFE, 0xFFFF, 0x1F600]))
    assert terms.literal(text) == str(pyoxigraph.Literal(text))
    assert terms.to_json(terms.literal(text, language="EN")) == {"type": "literal", "value": text, "xml:lang": "en"}
