"""The program that Flink runs to build the job: `flink run --pyModule sparqlwatch.jobs.main --config FILE`."""

import argparse
import os
import sys
from pathlib import Path

import msgspec

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings

JOB_NAME = "sparqlwatch"


def main() -> None:
    arguments = _arguments()
    settings = _settings(arguments)
    # Else PyFlink starts a worker pool in this process, which a job never uses once it has been submitted.
    os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
    from pyflink.common import Configuration
    from pyflink.datastream import StreamExecutionEnvironment

    from sparqlwatch.jobs.topology import Transport, build

    configuration = Configuration()
    for option, value in settings.flink.items():
        configuration.set_string(option, str(value))
    env = StreamExecutionEnvironment.get_execution_environment(configuration)
    transport: Transport
    if arguments.local:
        from sparqlwatch.jobs.local_transport import LocalTransport

        transport = LocalTransport(env, Path(arguments.local[0]), int(arguments.local[1]))
    else:
        from sparqlwatch.connectors.kafka import create_topics
        from sparqlwatch.jobs.kafka_transport import KafkaTransport

        if not arguments.settings:
            create_topics(settings.kafka)
        transport = KafkaTransport(env, settings.kafka, arguments.writer)
    build(env, transport, settings)
    env.execute(JOB_NAME)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="sparqlwatch.jobs.main", description=__doc__)
    parser.add_argument("--config", type=Path, metavar="FILE", help="the TOML configuration file")
    parser.add_argument("--kafka", metavar="HOST:PORT", help="the brokers, if the file does not name them")
    parser.add_argument("--writer", type=int, default=0, metavar="N", help="raise it to drop stored transactions")
    parser.add_argument("--settings", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--local", nargs=2, help=argparse.SUPPRESS)
    return parser.parse_args()


def _settings(arguments: argparse.Namespace) -> Settings:
    if arguments.settings:
        return msgspec.json.decode(arguments.settings.read_bytes(), type=Settings)
    from sparqlwatch.connectors.config import load_settings

    settings = load_settings(arguments.config)
    kafka = msgspec.structs.replace(settings.kafka, servers=arguments.kafka or settings.kafka.servers)
    return msgspec.structs.replace(settings, kafka=kafka)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        print(f"sparqlwatch: {error}", file=sys.stderr)
        sys.exit(2)
