"""A query's text and options as a `Registration`: the planner, with the files, endpoints and clock that it needs."""

import time
import uuid
from collections.abc import Callable
from functools import lru_cache, partial

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from sparqlwatch.connectors import sparql
from sparqlwatch.connectors.rdf import document_quads, named_format
from sparqlwatch.connectors.rdf.rules import time_predicate
from sparqlwatch.jobs.labels import labelled
from sparqlwatch.jobs.locations import locate_feed, locate_stream
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.secrets import MASK, mask, secrets_in
from sparqlwatch.model.settings import Settings
from sparqlwatch.query.algebra import Query
from sparqlwatch.query.catalog import Catalog
from sparqlwatch.query.explain import explain
from sparqlwatch.query.parser import parse, take_verbatim
from sparqlwatch.query.planner import plan_query
from sparqlwatch.query.planning.cache import PlanCache, shape_of
from sparqlwatch.query.planning.defaults import DRAFT_ENDPOINT
from sparqlwatch.query.planning.files import File
from sparqlwatch.query.planning.request import Planned, Request
from sparqlwatch.query.probes import Probes

_SMALL_FILE = 2**20
_PLANS = PlanCache(capacity=8192)


class Prepared(Struct, frozen=True):
    """`form` is `select`, `ask`, `construct` or `describe`. `explain()` gives the plan as text."""

    registration: Registration
    form: str
    warnings: list[str]
    explain: Callable[[], str]


def prepare(
    query_id: str,
    text: str,
    options: Options,
    settings: Settings,
    *,
    parallelism: int,
    local: bool,
    history: bool = False,
    draft: bool = False,
) -> Prepared:
    """Raises `UserError`. Sends no request, but for the probes of source selection.

    `local` allows streams and changes from files. `history` asks once, over all that the streams hold. A `draft`
    is only to be explained: it needs no --endpoint, --data or --stream, and warns of what is missing.
    """
    epoch = uuid.uuid4().hex

    def merges(endpoint: str) -> bool:
        return settings.polling.profile(endpoint).merge

    def plan() -> Planned:
        try:
            return plan_text()
        except QueryError as error:
            if not options.endpoint or options.verbatim or not _can_be_verbatim(text):
                raise
            advice = f"{error.cause}. If the endpoint accepts this text, --verbatim sends it as it is"
            raise QueryError(advice, error.line, error.column) from None

    def plan_text() -> Planned:
        (query, warnings), contexts = _read(text, options, settings, history), settings.streams.json_ld_contexts
        request = Request(
            id=query_id,
            epoch=epoch,
            now=_now(),
            options=options,
            parallelism=parallelism,
            files=[(_small if len(d.content) <= _SMALL_FILE else _large)(d, contexts) for d in options.data],
            catalog=_catalog(options.catalog, contexts),
            ask=lambda endpoint, probe: _probes(msgspec.json.encode(settings.polling))(endpoint, probe),
            locate=partial(locate_stream, settings, local=local, has_topics=history or draft or not local),
            locate_feed=partial(locate_feed, settings, local=local),
            history=history,
            draft=draft,
        )
        planned = plan_query(query, request)
        return replace(planned, warnings=[mask(warning) for warning in warnings + planned.warnings])

    shape = None if history or draft else shape_of(text, options, parallelism, settings.polling)
    if shape and (known := _PLANS.get(shape, query_id, epoch)):
        prepared = Prepared(known.registration, known.form, list(known.warnings), lambda: explain(plan(), merges))
    else:
        planned = plan()
        prepared = Prepared(
            planned.registration, planned.query.form, planned.warnings, partial(explain, planned, merges)
        )
        if shape:
            _PLANS.put(shape, planned)

    endpoints = (source.endpoint for source in prepared.registration.plan.inputs if isinstance(source, Clause))
    for endpoint in dict.fromkeys(endpoints):
        if endpoint is not None and not (draft and endpoint == DRAFT_ENDPOINT[1:-1]):
            sparql.check_endpoint(endpoint, settings)
            if MASK in secrets_in(endpoint) and not draft:
                raise UserError(f"{mask(endpoint)} has {MASK} in place of its key: write the key itself")
    if prepared.registration.plan.streams:
        time_predicate(options.time_predicate)
        if options.stream_format is not None:
            named_format(options.stream_format)
    if options.key or options.to:
        return replace(prepared, registration=labelled(prepared.registration, prepared.form, options, settings))
    return prepared


def _read(text: str, options: Options, settings: Settings, history: bool) -> tuple[Query, list[str]]:
    if not options.verbatim:
        return parse(text, options.base, options.endpoint, settings.polling), []
    if history or not options.endpoint:
        raise UserError("--verbatim sends the text to an endpoint: give --endpoint URL")
    for name in ("data", "catalog", "stream", "base"):
        if getattr(options, name):
            raise UserError(f"--verbatim sends the text as it is, so --{name} cannot be used with it")
    return take_verbatim(text)


def _can_be_verbatim(text: str) -> bool:
    try:
        take_verbatim(text)
    except QueryError:
        return False
    return True


def _now() -> int:
    return time.time_ns() // 1_000_000


def _file(document: Document, contexts: tuple[str, ...]) -> File:
    return File(document.name, _now(), document_quads(document, contexts), document.graph, document.base)


_small, _large = lru_cache(maxsize=64)(_file), lru_cache(maxsize=2)(_file)


@lru_cache(maxsize=16)
def _catalog(documents: tuple[Document, ...], contexts: tuple[str, ...]) -> Catalog:
    if not documents:
        return Catalog()
    from sparqlwatch.query.void import read_catalog  # Importing rdflib takes longer than planning a query.

    return read_catalog(documents, partial(document_quads, contexts=contexts))


@lru_cache(maxsize=4)
def _probes(polling: bytes) -> Probes:
    """One cache of answers for each way to reach endpoints. Settings cannot be hashed, so they come encoded."""
    return Probes(partial(sparql.ask, settings=msgspec.json.decode(polling, type=EndpointSettings)))
