"""Options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Context, Option

from sparqlwatch.model.options import MAX_CONFIRM

MAX_PARALLELISM = 120
"""The job's number of key groups, repeated here as the operators are slow to import."""

Switch = Literal["auto", "on", "off"]

QueryFiles = Annotated[
    list[Path], Argument(metavar="QUERY_FILE", help="Or a folder of them. A query's id is its file's stem.")
]
QueryFile = Annotated[Path, Argument(metavar="QUERY_FILE")]
QueryId = Annotated[str, Argument(metavar="ID")]
For = Annotated[str | None, Option("--for", metavar="DURATION", help="Stop after serving this long.")]
EventFormat = Annotated[
    Literal["jsonl", "table"] | None, Option("--format", help="The default is a table on a terminal, else JSON Lines.")
]
Config = Annotated[
    Path | None, Option("--config", metavar="FILE", envvar="SPARQLWATCH_CONFIG", help="Settings, in TOML.")
]
KafkaPrefix = Annotated[
    str | None, Option("--kafka-prefix", metavar="NAME", help="Of the Kafka topics. The default is sparqlwatch.")
]
Jars = Annotated[Path | None, Option("--jars", metavar="FOLDER", help="Take jars from here, not from Maven.")]
Server = Annotated[str | None, Option("--server", metavar="URL", help="The service. The default is the local one.")]
Token = Annotated[str | None, Option("--token", metavar="TOKEN", envvar="SPARQLWATCH_TOKEN", help="For the HTTP API.")]
StreamFormat = Annotated[
    str | None, Option("--stream-format", metavar="FORMAT", help="The RDF syntax of streams, if it is not evident.")
]
TimePredicate = Annotated[
    str | None, Option("--time-predicate", metavar="IRI", help="Times events, in place of prov:generatedAtTime.")
]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"] | None,
    Option("--time-unit", help="Of times that are numbers. The default goes by their size."),
]
Sort = Annotated[bool, Option("--sort", help="Read stream files in the order of their events' times.")]
Rate = Annotated[float | None, Option("--rate", metavar="N", help="Replay files at this many triples a second.")]


@dataclasses.dataclass(frozen=True)
class QueryFlags:
    """`model.options.Options` as it is typed."""

    endpoint: Annotated[str | None, Option(metavar="URL", help="Answers what is outside any SERVICE.")] = None
    catalog: Annotated[list[Path] | None, Option(metavar="VOID_FILE", help="Endpoints to choose sources from.")] = None
    data: Annotated[list[str] | None, Option(metavar="[IRI=]FILE", help="Static RDF; with an IRI, that graph.")] = None
    every: Annotated[str | None, Option(metavar="DURATION", help="A fixed poll interval: 200ms, 30s, PT5M.")] = None
    provenance: Annotated[bool, Option("--provenance", help="Give each row's sources.")] = False
    parallelism: Annotated[
        int | None, Option(metavar="N", min=1, max=MAX_PARALLELISM, help="Parallel buckets of a join.")
    ] = None
    bind: Annotated[Switch, Option(help="Send known values to large SERVICE clauses.")] = "auto"
    confirm: Annotated[
        int, Option(metavar="N", min=1, max=MAX_CONFIRM, help="Take an answer only when N polls in a row differ.")
    ] = 1
    verbatim: Annotated[bool, Option("--verbatim", help="Send the text to --endpoint as it is, unparsed.")] = False
    base: Annotated[str | None, Option(metavar="IRI", help="Resolves the query's relative IRIs.")] = None
    changes: Annotated[
        str | None,
        Option(
            metavar="LOCATION", help="A feed of additions and deletions: the graph, or with --endpoint when to poll."
        ),
    ] = None
    stream: Annotated[
        list[str] | None,
        Option(
            metavar="IRI=LOCATION", help="Where a stream is: a file, a folder, -, kafka:TOPIC, or an http or mqtt URL."
        ),
    ] = None
    stream_format: StreamFormat = None
    time_predicate: TimePredicate = None
    time_unit: TimeUnit = None
    sort: Sort = False
    lateness: Annotated[str | None, Option(metavar="DURATION", help="How long to wait for events out of order.")] = None
    rate: Rate = None
    since: Annotated[str | None, Option(metavar="TIME", help="Start reading streams in the past.")] = None
    bloom: Annotated[Switch, Option(help="Filter rows before the join's shuffle.")] = "auto"
    notify: Annotated[Literal["signal", "bindings", "event"], Option(help="What a match carries.")] = "bindings"
    matching: Annotated[Literal["osma", "csma"], Option(help="csma is for events that arrive in pieces.")] = "osma"
    key: Annotated[
        list[str] | None, Option(metavar="VAR", help="Identifies a row, so that changes show as updates.")
    ] = None
    to: Annotated[
        list[str] | None, Option(metavar="NAME", help="Deliver to [destinations.NAME] of the configuration.")
    ] = None
    given: frozenset[str] = frozenset()
    """No option: the names of those that were typed, which win over a query file's own."""


def with_flags(kind: type, *, but: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show typer each field of this dataclass as an option, and pass them to the command together as `flags`."""
    fields = {field.name: field for field in dataclasses.fields(kind) if field.name not in but}
    given = fields.pop("given", None)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(context: Context, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in fields}
            if given:
                values[given.name] = frozenset([*(name for name in fields if _was_typed(context, name)), *but])
            command(flags=kind(**values), **arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        shared = [inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type) for f in fields.values()]
        parameters = [
            each.replace(kind=keyword)
            for own in inspect.signature(command).parameters.values()
            for each in (shared if own.name == "flags" else [own])
        ]
        parameters.append(inspect.Parameter("context", keyword, annotation=Context))
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _was_typed(context: Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
