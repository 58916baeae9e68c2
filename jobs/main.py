"""The program that Flink runs to build the job: `flink run --pyModule sparqlwatch.jobs.main --config FILE`."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import msgspec

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import KafkaFacts, Settings


def main() -> None:
    arguments = _arguments()
    settings = _settings(arguments)
    # Else PyFlink starts a worker pool in this process, which a job never uses once it has been submitted.
    os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
    from pyflink.common import Configuration
    from pyflink.datastream import StreamExecutionEnvironment

    from sparqlwatch.jobs import rocksdb
    from sparqlwatch.jobs.topology import Transport, build

    configuration = Configuration()
    if not arguments.local:
        configuration.set_string("state.backend.rocksdb.options-factory", rocksdb.OPTIONS_FACTORY)
    for option, value in settings.flink.items():
        configuration.set_string(option, str(value))
    env = StreamExecutionEnvironment.get_execution_environment(configuration)
    with tempfile.TemporaryDirectory(
        prefix="sparqlwatch-", dir=arguments.settings and arguments.settings.with_name("tmp")
    ) as scratch:
        transport: Transport
        if arguments.local:
            from sparqlwatch.jobs.local_transport import LocalTransport

            transport = LocalTransport(env, Path(arguments.local[0]), int(arguments.local[1]))
        else:
            from sparqlwatch.jobs.kafka_transport import KafkaTransport

            env.add_jars(rocksdb.build_jar(Path(scratch)).as_uri())
            transport = KafkaTransport(env, settings.kafka, arguments.writer)
        build(env, transport, settings)
        if not arguments.own_cluster:
            env.execute(settings.kafka.prefix)
            return
        result = env.execute_async(settings.kafka.prefix)._j_job_client.getJobExecutionResult()
    os.execv(sys.executable, [sys.executable, "-P", str(Path(__file__).with_name("await_job.py")), result._target_id])


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="sparqlwatch.jobs.main", description=__doc__)
    parser.add_argument("--config", type=Path, metavar="FILE", help="the TOML configuration file")
    parser.add_argument("--kafka", metavar="HOST:PORT", help="the brokers, if the file does not name them")
    parser.add_argument("--kafka-prefix", metavar="NAME", help="of the topics, if the file does not give it")
    parser.add_argument("--writer", type=int, default=0, metavar="N", help="raise it to drop stored transactions")
    parser.add_argument("--settings", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--own-cluster", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--local", nargs=2, help=argparse.SUPPRESS)
    return parser.parse_args()


def _settings(arguments: argparse.Namespace) -> Settings:
    if arguments.settings:
        return msgspec.json.decode(arguments.settings.read_bytes(), type=Settings)
    from sparqlwatch.connectors.config import load_settings, with_kafka
    from sparqlwatch.connectors.kafka_topics import prepare_topics

    settings = with_kafka(load_settings(arguments.config), servers=arguments.kafka, prefix=arguments.kafka_prefix)
    return settings.within(KafkaFacts(record_bytes=prepare_topics(settings.kafka)))


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        print(f"sparqlwatch: {error}", file=sys.stderr)
        sys.exit(2)
