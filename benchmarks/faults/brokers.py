"""A Kafka cluster of three brokers on loopback, which keeps three copies of every record."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sparqlwatch.benchmarks.killable import Killable
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.service.kafka.broker import Broker, new_cluster_id


class ThreeBrokers(Killable):
    def __init__(self, folder: Path) -> None:
        ports = {node: (free_port(), free_port()) for node in (1, 2, 3)}
        shared = {
            "cluster.id": new_cluster_id(),
            "controller.quorum.voters": ",".join(f"{node}@127.0.0.1:{own[1]}" for node, own in ports.items()),
            "default.replication.factor": "3",
            "min.insync.replicas": "2",
            "transaction.state.log.replication.factor": "3",
            "transaction.state.log.min.isr": "2",
        }
        self.brokers = []
        for node, (port, controller) in ports.items():
            listeners = f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}"
            properties = {**shared, "node.id": str(node), "listeners": listeners}
            self.brokers.append(Broker(folder / str(node), port, properties=properties))
        self.servers = ",".join(broker.address for broker in self.brokers)

    def start(self) -> None:
        """Those that are not running, all at once, as none is ready before a majority is there."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(Broker.start, [broker for broker in self.brokers if not broker.alive()]))

    def kill(self) -> None:
        for broker in self.brokers:
            broker.stop(grace=0)
