"""The job of a service: on Kafka, with its state in a folder, on a cluster of its own or on an existing one."""

import logging
import os
import shutil
import time
from pathlib import Path
from urllib.parse import urlsplit

from sparqlwatch.connectors import kafka_transactions
from sparqlwatch.jobs import launcher, snapshots
from sparqlwatch.jobs.certificate import Certificate
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.files import replace_durably
from sparqlwatch.jobs.graph import OPERATORS
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.jobs.rest import FlinkApi, deepest_cause
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import KafkaSettings, Settings

log = logging.getLogger(__name__)

_SHARED, _CHANGELOG = "checkpoints/shared", "checkpoints/changelog"
"""The files that a checkpoint refers to. Flink syncs only its metadata."""
_CHANGELOG_PATH = "state.changelog.dstl.dfs.base-path"
_INTERVAL = "execution.checkpointing.interval"
_SUBMIT_SECONDS = 300
_SAVEPOINT_SECONDS = 120
_CANCEL_SECONDS = 200
"""Flink itself gives a task 180 s to end."""


class KafkaJob:
    """It resumes from the newest state in `state_dir`, which an existing cluster must see at the same path."""

    def __init__(
        self, name: str, state_dir: Path, parallelism: int, jars: list[Path], flink_url: str | None = None
    ) -> None:
        self.name, self._state_dir = name, state_dir.resolve()
        self._parallelism, self._jars = parallelism, jars
        self._certificate = None if flink_url else Certificate(self._state_dir / "flink")
        if self._certificate:
            self.api = FlinkApi(f"https://127.0.0.1:{free_port()}", self._certificate.client_context())
        else:
            self.api = FlinkApi(_cluster_url(flink_url or ""))
        self.remote = flink_url is not None
        self._flink: Child | None = None

    def start(self, settings: Settings, adopt: bool = True, new_writer: bool = False) -> None:
        """Start the job, or adopt the one that the cluster runs already. It serves a little later.

        Without `adopt` a running job is cancelled. A `new_writer` drops the transactions that the state holds.
        """
        if self._flink:
            self._flink.stop(grace=0)
        if self.remote and (job := self.api.live_job(self.name)):
            if not adopt:
                self._cancel(job)
            elif self._has_every_stage(job):
                return
            else:
                log.info("the running job is of an earlier release, and is started again from a savepoint")
                self._stop_with_savepoint(job)
        if before := self._parallelism_to_save_at():
            log.info("the last checkpoint is of parallelism %d, and is made a savepoint first", before)
            self._launch(settings, before, new_writer)
            deadline, new_writer = time.monotonic() + _SAVEPOINT_SECONDS, False
            while self.trouble() and self.alive() and time.monotonic() < deadline:
                time.sleep(0.2)
            self.stop()
        self._launch(settings, self._parallelism, new_writer)

    def _parallelism_to_save_at(self) -> int | None:
        """With the changelog, some subtasks of a checkpoint may rest on a savepoint and others on RocksDB's own files.
        Flink cannot restore one subtask from both kinds."""
        if (resume := snapshots.latest(self._state_dir)) is None or resume.parent.name == "savepoints":
            return None
        before = self._stored_parallelism()
        return before if self._parallelism % before else None

    def _stored_parallelism(self) -> int:
        """That of the newest state. The folder has that of the last start, and the number and parallelism of the state
        that it began from."""
        marker = self._state_dir / "parallelism"
        started, number, before = map(int, marker.read_text().split()) if marker.exists() else (1, 0, 1)
        return before if snapshots.latest_number(self._state_dir) == number else started

    def _launch(self, settings: Settings, parallelism: int, new_writer: bool) -> None:
        folder = self._state_dir / "flink"
        shutil.rmtree(folder / "tmp", ignore_errors=True)
        resume = snapshots.latest(self._state_dir)
        snapshots.prune(self._state_dir, keep=resume)
        for name in (_SHARED, _CHANGELOG):
            snapshots.write_through(self._state_dir / name)
        started = parallelism, snapshots.latest_number(self._state_dir) or 0, self._stored_parallelism()
        replace_durably(self._state_dir / "parallelism", b"%d %d %d\n" % started)
        writer = self._writer(settings.kafka, resuming=resume is not None, new=new_writer)
        flags = [flag for jar in self._jars for flag in ("--jarfile", str(jar))]
        if self.remote:
            flags.append("--detached")
        if resume:
            flags += ["--fromSavepoint", f"file://{resume}", "--claimMode", "CLAIM"]
            flags += ["--allowNonRestoredState"] if writer else []
        profile = "cluster" if self.remote else "local"
        options = self._options(settings.kafka) | {"parallelism.default": parallelism}
        self._flink = launcher.launch(profile, folder, settings, options, ["--writer", str(writer)], flags)
        if self.remote and self._flink.wait(_SUBMIT_SECONDS) != 0:
            self._flink.stop(grace=0)
            raise JobError(f"Flink at {self.api.url} did not take the job: {self.failure()}")

    def awaits_checkpoint_requests(self, settings: Settings) -> bool:
        """A cluster's job must deliver with no service beside it, and an interval that the user has set holds."""
        return not self.remote and settings.kafka.delivery == "exactly-once" and _INTERVAL not in settings.flink

    def alive(self) -> bool:
        if not self.remote:
            return self._flink is not None and self._flink.alive()
        try:
            return self.api.live_job(self.name) is not None
        except JobError:
            return False

    def trouble(self) -> str | None:
        """Why not every task of the job is running, if so."""
        try:
            if (job := self.api.job(self.name)) is None:
                return "the Flink job is not running"
            if job["tasks"]["running"] == job["tasks"]["total"] > 0:
                return None
            failures = self.api.call(f"/jobs/{job['jid']}/exceptions?maxExceptions=1")["exceptionHistory"]["entries"]
        except JobError as error:
            return str(error)
        if not failures:
            return "the Flink job is starting"
        return f"the Flink job is restarting after a failure: {deepest_cause(failures[0]['stacktrace'])}"

    def failure(self) -> str:
        """Why the job stopped or did not start."""
        return f"{launcher.failure(self._flink)} (see {self._flink.log})" if self._flink else f"see {self.api.url}"

    def stop(self) -> None:
        """Stop with a savepoint. If none can be taken, it says why, and the last checkpoint stands."""
        job = None
        try:
            if (self.remote or self.alive()) and (job := self.api.live_job(self.name)):
                self._stop_with_savepoint(job)
        except JobError as error:
            log.warning("no savepoint was written, so the next start is from the last checkpoint: %s", error)
            if self.remote and job:
                self._cancel(job)
        finally:
            if self._flink:
                self._flink.stop(grace=0)

    def _stop_with_savepoint(self, job: str) -> None:
        request = {"drain": False, "targetDirectory": f"file://{self._state_dir / 'savepoints'}"}
        before = snapshots.latest(self._state_dir)
        trigger = self.api.call(f"/jobs/{job}/stop", request)["request-id"]
        deadline = time.monotonic() + _SAVEPOINT_SECONDS
        try:
            while (outcome := self.api.outcome(f"/jobs/{job}/savepoints/{trigger}")) is None:
                if time.monotonic() > deadline:
                    raise JobError(f"it took more than {_SAVEPOINT_SECONDS} s")
                time.sleep(0.05)
        except JobError:
            # A local cluster ends with its job, and may do so before it is asked again.
            found = snapshots.latest(self._state_dir)
            if self.remote or found == before or not found or found.parent.name != "savepoints":
                raise
        else:
            if failure := outcome.get("failure-cause"):
                raise JobError(deepest_cause(failure["stack-trace"]))
        os.sync()

    def _cancel(self, job: str) -> None:
        if self.api.live_job(self.name):
            self.api.call(f"/jobs/{job}?mode=cancel", method="PATCH")
        deadline = time.monotonic() + _CANCEL_SECONDS
        while self.api.live_job(self.name):
            if time.monotonic() > deadline:
                raise JobError(f"the job {job} at {self.api.url} is still running, though it was cancelled")
            time.sleep(0.2)

    def _has_every_stage(self, job: str) -> bool:
        plan = str(self.api.call(f"/jobs/{job}")["vertices"])
        return all(operator.title in plan for operator in OPERATORS.values())

    def _cluster_has_changelog(self) -> bool:
        """A job cannot tell TaskManagers where to keep it."""
        return any(option["key"] == _CHANGELOG_PATH for option in self.api.call("/jobmanager/config"))

    def _writer(self, kafka: KafkaSettings, resuming: bool, new: bool) -> int:
        """Flink commits a checkpoint's transaction again on every restore, and fails for ever once Kafka has
        forgotten it. The job then goes on with a new writer, whose number the folder keeps."""
        marker = self._state_dir / "writer"
        number = int(marker.read_text()) if marker.exists() else 0
        if new or (resuming and kafka.delivery == "exactly-once" and kafka_transactions.forgotten(kafka)):
            number += 1
            replace_durably(marker, b"%d\n" % number)
        return number

    def _options(self, kafka: KafkaSettings) -> dict[str, object]:
        address, checkpoints = urlsplit(self.api.url), f"file://{self._state_dir / 'checkpoints'}"
        options: dict[str, object] = {
            "execution.checkpointing.dir": checkpoints,
            "execution.checkpointing.create-subdir": False,
            "execution.checkpointing.savepoint-dir": f"file://{self._state_dir / 'savepoints'}",
            "state.changelog.enabled": not self.remote or self._cluster_has_changelog(),
        }
        if kafka.delivery == "at-least-once":
            options[_INTERVAL] = "10s"
        if self._certificate:
            options["rest.bind-port"] = address.port
            options["state.changelog.storage"] = "filesystem"
            options[_CHANGELOG_PATH] = f"file://{self._state_dir / _CHANGELOG}"
            return options | self._certificate.flink_options()
        options |= {"execution.target": "remote", "rest.address": address.hostname, "rest.port": address.port}
        return options | {"security.ssl.rest.enabled": address.scheme == "https"}


def _cluster_url(text: str) -> str:
    try:
        address = urlsplit(text if "://" in text else f"http://{text}")
        if address.scheme in ("http", "https") and address.hostname:
            return address.geturl().rstrip("/") if address.port else f"{address.scheme}://{address.netloc}:8081"
    except ValueError:
        pass
    raise UserError(f"{text!r} is not the address of a Flink cluster, such as http://localhost:8081")
