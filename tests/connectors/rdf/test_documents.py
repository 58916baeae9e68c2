import codecs
import gzip
import io
import json
import random
import subprocess
import sys

import pyoxigraph
import pytest
import rdflib
from pyjelly import jelly
from pyjelly.integrations.rdflib.serialize import RDFLibJellySerializer
from pyoxigraph import RdfFormat

from sparqlwatch.connectors.rdf import document_quads, load_document, named_format, pieces
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document
from sparqlwatch.model.terms import RDF, XSD
from tests.connectors.rdf.reading import EX, PREFIXES, canonical, file_events, outline, record_events

TURTLE = PREFIXES + f':a :p "01"^^<{XSD}integer>, "Zürich ☃"@DE, "a\\n\\"b. # <<" ; :q [ :r _:x ], _:x .\n'
QUADS = list(pyoxigraph.parse(TURTLE, RdfFormat.TURTLE))
SYNTAXES = {
    "nq": RdfFormat.N_QUADS,
    "nt": RdfFormat.N_TRIPLES,
    "ttl": RdfFormat.TURTLE,
    "trig": RdfFormat.TRIG,
    "jsonld": RdfFormat.JSON_LD,
    "rdf": RdfFormat.RDF_XML,
}
SAVED = {
    "utf8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked utf16": lambda text: text.encode("utf-16-le"),
    "gzip of utf16": lambda text: gzip.compress(text.encode("utf-16")),
}
XML = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns="{EX}">\n%s</rdf:RDF>'


def read(name, content):
    return list(document_quads(Document(name, content, base=EX)))


@pytest.mark.parametrize("extension", SYNTAXES)
def test_files_as_people_save_them(tmp_path, extension):
    text = pyoxigraph.serialize(QUADS, format=SYNTAXES[extension]).decode()
    for save in SAVED.values():
        for name in (f"data.{extension.upper()}", f"data.{extension}.gz", "no-extension"):
            (path := tmp_path / name).write_bytes(save(text if extension == "rdf" else text.replace("\n", "\r\n")))
            assert canonical(document_quads(load_document(path))) == canonical(QUADS)
            [event] = file_events(path, time=0)
            assert canonical(event.triples()) == canonical(QUADS)
        [event] = record_events(save(text))
        assert canonical(event.triples()) == canonical(QUADS)


def test_xml_in_its_declared_encoding(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>' + XML % f'<T rdf:about="{EX}a"><p>Zürich</p></T>'
    (path := tmp_path / "a.rdf").write_bytes(text.encode("latin-1"))
    assert (f"<{EX}a>", f"<{EX}p>", '"Zürich"', None) in list(document_quads(load_document(path)))


def test_text_files(tmp_path):
    path = tmp_path / "query.rq"
    for save in SAVED.values():
        path.write_bytes(save("one\r\ntwö\r\n"))
        assert read_text(path) == "one\ntwö\n"
    for content, message in [
        ("one\ntwö".encode("cp1252"), "query.rq, line 2: the byte 0xF6 is not valid UTF-8"),
        (gzip.compress(b" " * 10_000), "larger than the limit of 1,000 bytes"),
        (gzip.compress(b"some text")[:-6], "gzip data is damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(UserError, match=message):
            read_text(path, limit=1000)
    with pytest.raises(UserError, match="missing: No such file"):
        read_text(tmp_path / "missing")


def test_format_names():
    assert {named_format(name) for name in ("N-Quads", "nq", "application/n-quads; charset=utf-8")} == {"nquads"}
    with pytest.raises(UserError, match="choose from nquads, trig"):
        named_format("csv")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.ttl", TURTLE + ":b :p (1 2) ."),
        ("a.jsonld", json.dumps({"@id": "_:x", EX + "p": [{EX + "q": 1}, {EX + "q": 2}]})),
        ("a.rdf", XML % '<T><p rdf:nodeID="x"/></T><T/>'),
    ],
)
def test_blank_nodes_are_repeatable_and_local(name, content):
    def blanks(quads):
        return {term for quad in quads for term in quad[:3] if term[0] == "_"}

    assert read(name, content) == read(name, content)
    assert len(blanks(read(name, content))) >= 3
    assert blanks(read(name, content)).isdisjoint(blanks(read("other-" + name, content)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ttl", PREFIXES + ":a :p 1 .\n:a :p nope:b .", "line 3: .*nope"),
        ("a.nt", f"<{EX}a> <{EX}p> <{EX}b> .\n\n<{EX}a> <{EX}p> <b c> .\n", "line 3: .*IRI"),
        ("a.rdf", XML % "<T>\n<p></q></T>", "line 3: malformed XML: mismatched tag"),
        ("a.rdf", XML % '<T/>\n<T rdf:about="a b"/>', "line 3: "),
        ("a.jsonld", '{\n"@id": oops}', "line 2: malformed JSON"),
        ("a.ttl", PREFIXES + ":a :p <<( :a :p :b )>> .", "line 2: RDF 1.2 triple terms"),
        ("a.ttl", PREFIXES + ":a :p :b {| :q 1 |} .", "line 2: RDF 1.2 triple terms"),
        ("a.ttl", PREFIXES + ":a :p :b ~ :r .", "line 2: RDF 1.2 triple terms"),
        ("a.nq", f"<{EX}a> <{EX}p> <<( <{EX}a> <{EX}p> <{EX}b> )>> .", "line 1: RDF 1.2 triple terms"),
        ("a.rdf", XML % '<T><p rdf:parseType="Triple"><T/></p></T>', "line 2: RDF 1.2 triple terms"),
        ("a.rdf", '<!DOCTYPE r [<!ENTITY e SYSTEM "other.txt">]>' + XML % "<T><p>&e;</p></T>", "external XML entities"),
    ],
)
def test_errors_name_the_file_line_and_cause(name, content, message):
    with pytest.raises(UserError, match=f"^{name}, .*{message}"):
        read(name, content)


def test_hostile_nesting_is_refused_on_a_small_stack(tmp_path):
    deep = 5000
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    chain = {f"t{n}": f"t{n + 1}:x" for n in range(deep)} | {f"t{deep}": EX}
    cases = {
        "arrays.jsonld": ("[" * deep + "]" * deep, "nested deeper"),
        "objects.jsonld": (f'{{"{EX}p":' * deep + "1" + "}" * deep, "nested deeper"),
        "terms.jsonld": (json.dumps({"@context": chain, "t0": 1}), "by one another"),
        "deep.rdf": (XML % ("<T><p>" * deep + "</p></T>" * deep), "nested deeper"),
        "bomb.rdf": (f'<!DOCTYPE r [<!ENTITY e0 "{"x" * 999}">{entities}]>' + XML % "<T><p>&e12;</p></T>", "limit"),
        "terms.nt": ("<a:a> <a:p> " + "<<( <a:a> <a:p> " * deep + "<a:b>" + " )>>" * deep + " .", "RDF 1.2"),
        "lists.ttl": ("<a:a> <a:p> " + "[ <a:p> " * 5000 + "1" + " ]" * 5000 + " .", "5001"),
        "allowed.jsonld": (f'{{"{EX}p":' * 63 + "1" + "}" * 63, "63"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_text(content)
    script = """
import sys, threading
from sparqlwatch.connectors.rdf import document_quads, load_document
def read():
    for name in sys.argv[1:]:
        try: print(len(list(document_quads(load_document(name)))))
        except Exception as error: print(repr(error))
threading.stack_size(2**20)
threading.Thread(target=read).start()
"""
    done = subprocess.run(
        [sys.executable, "-c", script, *cases], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    for line, (_, expected) in zip(done.stdout.splitlines(), cases.values(), strict=True):
        assert line == expected or (line.startswith("UserError") and expected in line)


def test_the_fast_path_accepts_only_what_pyoxigraph_reads_the_same():
    chance = random.Random(0)
    terms = [f"<{EX}a#b>", "<urn:x:y>", "_:b1", '"x y"', '"x"@en', f'"1"^^<{XSD}int>', f'"x"^^<{XSD}string>']
    accepted = 0
    for _ in range(2000):
        line = f"{chance.choice(terms[:3])} {terms[0]} {chance.choice(terms)} {chance.choice(['', terms[1] + ' '])}.\n"
        at = chance.randrange(len(line))
        line = line[:at] + chance.choice([*' <>"\\#%:/@[]^_.{|\x7fé-E', ""]) + line[at + chance.randrange(2) :]
        try:
            expected = [(str(q.predicate), str(q.object)) for q in pyoxigraph.parse(line, RdfFormat.N_QUADS)]
        except SyntaxError:
            with pytest.raises(UserError):
                read("a.nq", line)
        else:
            accepted += 1
            assert [
                (p, "_:" + o.split("_", 2)[2] if o[0] == "_" else o) for _, p, o, _ in read("a.nq", line)
            ] == expected
    assert accepted > 250


@pytest.mark.parametrize("extension", ["nq", "trig", "jsonld"])
def test_cutting_into_blocks_changes_nothing(monkeypatch, extension):
    graphs = "".join(
        f'@prefix n: <{EX}{n}/> .\nn:g {{ n:a :p """x .\n}} # " """, 1.5, n:b\\. ; :q [ :r _:x ] }}'
        " # \"\nn:g :p '}' .\n"
        for n in range(30)
    )
    quads = list(pyoxigraph.parse(PREFIXES + graphs, RdfFormat.TRIG))
    text = (
        PREFIXES + graphs if extension == "trig" else pyoxigraph.serialize(quads, format=SYNTAXES[extension]).decode()
    )
    monkeypatch.setattr("sparqlwatch.connectors.rdf.json_ld._WHOLE_BYTES", 100)
    for size in (16, 37, 300):
        monkeypatch.setattr(pieces, "BLOCK_BYTES", size)
        assert canonical(read(f"a.{extension}", text)) == canonical(quads)


def jelly_bytes(quads):
    """Written by pyjelly's own serialiser."""
    dataset = rdflib.Dataset()
    for *triple, graph in quads:
        dataset.add((*triple, graph or dataset.default_graph))
    RDFLibJellySerializer(dataset).serialize(output := io.BytesIO())
    return output.getvalue()


def test_jelly_keeps_lexical_forms_and_graphs(tmp_path):
    iri, number = rdflib.URIRef, rdflib.Literal("01", datatype=rdflib.XSD.integer, normalize=False)
    data = jelly_bytes(
        [
            (rdflib.BNode("a b"), iri(EX + "p"), number, iri(EX + "e")),
            (iri(EX + "e"), rdflib.PROV.generatedAtTime, rdflib.Literal(7), None),
        ]
    )
    for name in ("a.jelly", "sniffed"):
        [event] = file_events(tmp_path / name, gzip.compress(data))
        assert outline([event]) == outline(record_events(data)) == [("e", 7, 1)]
        assert event.triples()[0][2] == f'"01"^^<{XSD}integer>'
        assert (f'"01"^^<{XSD}integer>', f"<{EX}e>") in [q[2:] for q in document_quads(load_document(tmp_path / name))]
    with pytest.raises(UserError, match="frame 1: not valid Jelly: the data is cut short"):
        file_events(tmp_path / "a.jelly", data[:-3])


def test_damaged_jelly_is_a_rejection():
    iri, chance = rdflib.URIRef, random.Random(1)
    data = jelly_bytes([(iri(EX + "a"), iri(EX + "p"), rdflib.Literal("x", lang="en"), iri(EX + "e"))])
    refused = 0
    for _ in range(300):
        at = chance.randrange(len(data))
        refused += None in outline(record_events(data[:at] + chance.randbytes(1) + data[at + 1 :], format="jelly"))
    assert refused > 100
    frame = jelly.RdfStreamFrame()
    frame.rows.add().options.MergeFrom(jelly.RdfStreamOptions(physical_type=1, max_name_table_size=8, version=1))
    frame.rows.add().triple.s_triple_term.s_bnode = "a"
    assert "RDF 1.2" in record_events(frame.SerializeToString())[0].reason
