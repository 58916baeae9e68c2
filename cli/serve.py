"""`serve`: the service."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from sparqlwatch.cli.console import say
from sparqlwatch.cli.flags import MAX_PARALLELISM, Config, Jars, KafkaPrefix, Token
from sparqlwatch.cli.stopping import Stopper
from sparqlwatch.cli.waiting import Waiting
from sparqlwatch.model.errors import UserError
from sparqlwatch.service.schema import DEFAULT_PORT

if TYPE_CHECKING:
    from sparqlwatch.service.server import Server


def serve(
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="Of the HTTP API; 0 is any.")] = DEFAULT_PORT,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs --token.")] = "127.0.0.1",
    token: Token = None,
    state_dir: Annotated[
        Path | None, Option(metavar="FOLDER", help="To resume from. The default is ~/.local/state/sparqlwatch.")
    ] = None,
    kafka: Annotated[str | None, Option(metavar="HOST:PORT", help="The default is to start a local broker.")] = None,
    kafka_prefix: KafkaPrefix = None,
    flink: Annotated[str | None, Option(metavar="URL", help="The default is to start a local cluster.")] = None,
    parallelism: Annotated[int, Option(metavar="N", min=1, max=MAX_PARALLELISM, help="Of the Flink job.")] = 1,
    delivery: Annotated[
        Literal["exactly-once", "at-least-once"] | None, Option(help="The default is exactly-once.")
    ] = None,
    stream: Annotated[list[str] | None, Option(metavar="IRI=LOCATION", help="A stream's topic, URL or folder.")] = None,
    jars: Jars = None,
    config: Config = None,
) -> None:
    """Run the service: Flink job, Kafka, HTTP API and web page.

    Ctrl-C stops it with a savepoint. It resumes, with its queries, from the same --state-dir.
    """
    with Stopper():
        from msgspec.structs import replace

        from sparqlwatch.cli import inputs

        settings = inputs.read_settings(config, kafka, kafka_prefix)
        streams = dict(settings.service.streams)
        for mapping in stream or ():
            iri, location = inputs.split_mapping(mapping)
            if not iri:
                raise UserError(f"--stream {mapping}: write IRI=kafka:TOPIC, IRI=URL or IRI=FOLDER")
            streams[iri] = location
        settings = replace(
            settings,
            kafka=replace(settings.kafka, delivery=delivery or settings.kafka.delivery),
            service=replace(settings.service, streams=streams),
        )

        from sparqlwatch.service.folder import default_folder
        from sparqlwatch.service.server import Deployment, Server

        deployment = Deployment(state_dir or default_folder(), host, port, token, flink, parallelism, jars)
        with Waiting("starting") as waiting, Server(settings, deployment) as server:
            waiting.end()
            announce(server)
            try:
                while True:
                    server.supervise()
                    time.sleep(0.5)
            finally:
                say("stopping with a savepoint")


def announce(server: "Server") -> None:
    health = server.health()
    say(f"API and web page  {server.url}\nKafka             {health.kafka}\nFlink web UI      {health.flink}")
