"""A real standalone Flink cluster on loopback, started by the distribution's own scripts."""

import time
from contextlib import suppress
from pathlib import Path

import psutil

from sparqlwatch.benchmarks.killable import Killable
from sparqlwatch.jobs import distribution, launcher
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.operators.runtime.interpreter import PIN_VARIABLE

_START_SECONDS = 180


class Cluster(Killable):
    """One JobManager, and TaskManagers of one slot each, every one a process."""

    def __init__(self, folder: Path, task_managers: int = 2, state_dir: Path | None = None) -> None:
        """With the `state_dir` of a service, it keeps a changelog there."""
        self.home, self._count = folder.resolve(), task_managers
        self._children: dict[str, Child] = {}
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.api = FlinkApi(self.url)
        distribution.lay_out(self.home)
        with (self.home / "conf" / "config.yaml").open("a") as configuration:
            configuration.write(f"rest.port: {port}\njobmanager.rpc.port: {free_port()}\n")
            configuration.write(f"io.tmp.dirs: {self.home / 'tmp'}\nmetrics.fetcher.update-interval: 1s\n")
            if state_dir:
                changelog = state_dir.resolve() / "checkpoints" / "changelog"
                configuration.write("state.changelog.storage: filesystem\n")
                configuration.write(f"state.changelog.dstl.dfs.base-path: file://{changelog}\n")

    def start(self) -> None:
        """Start whichever processes are not running, and wait until the cluster answers."""
        environment = {**launcher.environment(), "JVM_ARGS": " ".join(launcher.JVM_TUNING), PIN_VARIABLE: "1"}
        for name in ("jobmanager", *(f"taskmanager-{number}" for number in range(self._count))):
            if name not in self._children or not self._children[name].alive():
                script = self.home / "bin" / f"{name.partition('-')[0]}.sh"
                self._children[name] = Child(
                    [script, "start-foreground"], self.home / "log" / f"{name}.out", environment
                )
        deadline = time.monotonic() + _START_SECONDS
        while not self._answers():
            for name, child in self._children.items():
                if not child.alive() or time.monotonic() > deadline:
                    raise JobError(f"the {name} did not start: {launcher.failure(child)}")
            time.sleep(0.2)

    def kill_task_manager(self, number: int) -> None:
        self._children.pop(f"taskmanager-{number}").stop(grace=0)

    def processes(self) -> list[psutil.Process]:
        return [psutil.Process(child.pid) for child in self._children.values() if child.alive()]

    def kill(self) -> None:
        while self._children:
            self._children.popitem()[1].stop(grace=0)

    def _answers(self) -> bool:
        with suppress(JobError):
            return bool(self.api.call("/overview")["taskmanagers"] >= self._count)
        return False
