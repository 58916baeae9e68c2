"""`publish`: stream events into the service."""

from typing import Annotated

from typer import Argument, Option

from sparqlwatch.cli.flags import Config, Rate, Server, Sort, StreamFormat, TimePredicate, TimeUnit, Token


def publish(
    stream: Annotated[str, Argument(metavar="STREAM_IRI")],
    files: Annotated[list[str], Argument(metavar="FILE", help="RDF; - is standard input.")],
    topic: Annotated[str | None, Option(metavar="NAME", help="In place of the stream's own topic.")] = None,
    stream_format: StreamFormat = None,
    time_predicate: TimePredicate = None,
    rate: Rate = None,
    split: Annotated[int | None, Option(metavar="N", min=1, help="Send events in pieces of N triples.")] = None,
    config: Config = None,
    server: Server = None,
    token: Token = None,
    time_unit: TimeUnit = None,
    sort: Sort = False,
) -> None:
    """Publish the events in RDF files to a stream.

    An event that has no time of its own gets the time at which it is published.
    """
    from sparqlwatch.cli import inputs
    from sparqlwatch.cli.upload import upload
    from sparqlwatch.model.inputs import Stream
    from sparqlwatch.service.client import Client

    inputs.check_rate(rate)
    iri, settings = stream.removeprefix("<").removesuffix(">"), inputs.read_settings(config).streams
    paths = ["/dev/stdin" if file == "-" else file for file in files]
    sources = [Stream(iri, path, stream_format, time_predicate, time_unit=time_unit, sort=sort) for path in paths]
    upload(Client(server, token), sources, settings, rate, topic=topic, split=split)
