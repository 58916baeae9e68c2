"""The prefixes that a query may use without declaring them, because well-known endpoints declare them for it."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.terms import RDF, XSD

_WIKIDATA = {
    "wd": "entity/",
    "wds": "entity/statement/",
    "wdv": "value/",
    "wdref": "reference/",
    "wdata": "wiki/Special:EntityData/",
    "wdt": "prop/direct/",
    "wdtn": "prop/direct-normalized/",
    "wdno": "prop/novalue/",
    "p": "prop/",
    **{
        f"p{part[0]}{ending}": f"prop/{part}/{path}"
        for part in ("statement", "qualifier", "reference")
        for ending, path in (("", ""), ("v", "value/"), ("n", "value-normalized/"))
    },
}
WELL_KNOWN = {
    "rdf": RDF,
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "xsd": XSD,
    "owl": "http://www.w3.org/2002/07/owl#",
    "skos": "http://www.w3.org/2004/02/skos/core#",
    "prov": "http://www.w3.org/ns/prov#",
    "dcat": "http://www.w3.org/ns/dcat#",
    "ontolex": "http://www.w3.org/ns/lemon/ontolex#",
    "fn": "http://www.w3.org/2005/xpath-functions#",
    "void": "http://rdfs.org/ns/void#",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "schema": "http://schema.org/",
    "cc": "http://creativecommons.org/ns#",
    "dc": "http://purl.org/dc/elements/1.1/",
    "dct": "http://purl.org/dc/terms/",
    "dcterms": "http://purl.org/dc/terms/",
    "geo": "http://www.opengis.net/ont/geosparql#",
    "geof": "http://www.opengis.net/def/geosparql/function/",
    **{prefix: f"http://www.wikidata.org/{path}" for prefix, path in _WIKIDATA.items()},
    "wikibase": "http://wikiba.se/ontology#",
    "mediawiki": "https://www.mediawiki.org/ontology#",
    "mwapi": "https://www.mediawiki.org/ontology#API/",
    "bd": "http://www.bigdata.com/rdf#",
    "bds": "http://www.bigdata.com/rdf/search#",
    "gas": "http://www.bigdata.com/rdf/gas#",
    "hint": "http://www.bigdata.com/queryHints#",
    "dbo": "http://dbpedia.org/ontology/",
    "dbp": "http://dbpedia.org/property/",
    "dbr": "http://dbpedia.org/resource/",
    "dbc": "http://dbpedia.org/resource/Category:",
    "dbt": "http://dbpedia.org/resource/Template:",
    "yago": "http://dbpedia.org/class/yago/",
    "georss": "http://www.georss.org/georss/",
    "virtrdf": "http://www.openlinksw.com/schemas/virtrdf#",
    "bif": "bif:",
    "sql": "sql:",
}
_AT_DBPEDIA = {"geo": "http://www.w3.org/2003/01/geo/wgs84_pos#"}


def assume(prefix: str, endpoints: Sequence[str], settings: EndpointSettings) -> str | None:
    """The namespace of an undeclared prefix. `endpoints` are those around its use, the innermost first."""
    tables = [*(settings.override(url).prefixes for url in endpoints), settings.prefixes]
    if any(map(_is_dbpedia, endpoints[:1])):
        tables.append(_AT_DBPEDIA)
    return next((table[prefix] for table in (*tables, WELL_KNOWN) if prefix in table), None)


def _is_dbpedia(url: str) -> bool:
    try:
        return f".{urlsplit(url).hostname}".endswith(".dbpedia.org")
    except ValueError:
        return False
