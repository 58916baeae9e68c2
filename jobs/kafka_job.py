"""The job of a service: on Kafka, with its state in a folder, on a cluster of its own or on an existing one."""

import shutil
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from sparqlwatch.connectors import kafka_transactions
from sparqlwatch.jobs import launcher, snapshots
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.jobs.main import JOB_NAME
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.jobs.rest import FlinkApi
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings

_SUBMIT_SECONDS = 300
_SAVEPOINT_SECONDS = 120


class KafkaJob:
    """It resumes from the newest state in `state_dir`, which an existing cluster must see at the same path."""

    def __init__(
        self, settings: Settings, state_dir: Path, parallelism: int, jars: list[Path], flink_url: str | None = None
    ) -> None:
        self._settings, self._state_dir = settings, state_dir.resolve()
        self._parallelism, self._jars = parallelism, jars
        self._remote = flink_url is not None
        self.url = _cluster_url(flink_url) if flink_url else f"http://127.0.0.1:{free_port()}"
        self._api = FlinkApi(self.url)
        self._flink: Child | None = None

    @property
    def pid(self) -> int:
        """Of the local cluster."""
        assert self._flink, "the job was not started"
        return self._flink.pid

    def start(self) -> None:
        """Start the job, or adopt the one that the cluster runs already. It serves a little later."""
        if self._flink:
            self._flink.stop(grace=0)
        if self._remote and self._api.live_job(JOB_NAME):
            return
        folder = self._state_dir / "flink"
        shutil.rmtree(folder / "tmp", ignore_errors=True)
        profile = "cluster" if self._remote else "local"
        resume = snapshots.latest(self._state_dir)
        snapshots.prune(self._state_dir, keep=resume)
        writer = self._writer(resuming=resume is not None)
        flags = [flag for jar in self._jars for flag in ("--jarfile", str(jar))]
        if self._remote:
            flags.append("--detached")
        if resume:
            flags += ["--fromSavepoint", f"file://{resume}", *(["--allowNonRestoredState"] if writer else [])]
        arguments = ["--writer", str(writer)]
        self._flink = launcher.launch(profile, folder, self._settings, self._options(), arguments, flags)
        if self._remote and self._flink.wait(_SUBMIT_SECONDS) != 0:
            self._flink.stop(grace=0)
            raise JobError(f"Flink at {self.url} did not take the job: {self.failure()}")

    def alive(self) -> bool:
        if not self._remote:
            return self._flink is not None and self._flink.alive()
        try:
            return self._api.live_job(JOB_NAME) is not None
        except JobError:
            return False

    def failure(self) -> str:
        """Why the job stopped or did not start."""
        return f"{launcher.failure(self._flink)} (see {self._flink.log})" if self._flink else f"see {self.url}"

    def stop(self) -> None:
        """Stop with a savepoint. If none can be taken, the last checkpoint stands."""
        try:
            with suppress(JobError):
                if self.alive() and (job := self._api.live_job(JOB_NAME)) and not self._savepoint(job):
                    self._api.call(f"/jobs/{job}?mode=cancel", method="PATCH")
        finally:
            if self._flink:
                self._flink.stop(grace=0)

    def _savepoint(self, job: str) -> bool:
        trigger = self._api.call(f"/jobs/{job}/stop", {"drain": False})["request-id"]
        deadline = time.monotonic() + _SAVEPOINT_SECONDS
        while time.monotonic() < deadline:
            progress = self._api.call(f"/jobs/{job}/savepoints/{trigger}")
            if progress["status"]["id"] == "COMPLETED":
                return "location" in progress["operation"]
            time.sleep(0.05)
        return False

    def _writer(self, resuming: bool) -> int:
        """Flink commits a checkpoint's transaction again on every restore, and fails for ever once Kafka has
        forgotten it. The job then goes on with a new writer, whose number the folder keeps."""
        marker = self._state_dir / "writer"
        number = int(marker.read_text()) if marker.exists() else 0
        kafka = self._settings.kafka
        if resuming and kafka.delivery == "exactly-once" and kafka_transactions.forgotten(kafka):
            number += 1
            marker.with_suffix(".new").write_text(f"{number}\n")
            marker.with_suffix(".new").replace(marker)
        return number

    def _options(self) -> dict[str, object]:
        address = urlsplit(self.url)
        options: dict[str, object] = {
            "parallelism.default": self._parallelism,
            "execution.checkpointing.dir": f"file://{self._state_dir / 'checkpoints'}",
            "execution.checkpointing.savepoint-dir": f"file://{self._state_dir / 'savepoints'}",
        }
        if self._settings.kafka.delivery == "at-least-once":
            options["execution.checkpointing.interval"] = "10s"
        if self._remote:
            options |= {"execution.target": "remote", "rest.address": address.hostname, "rest.port": address.port}
            options["security.ssl.rest.enabled"] = address.scheme == "https"
        else:
            options["rest.bind-port"] = address.port
        return options


def _cluster_url(text: str) -> str:
    try:
        address = urlsplit(text if "://" in text else f"http://{text}")
        if address.scheme in ("http", "https") and address.hostname:
            return address.geturl().rstrip("/") if address.port else f"{address.scheme}://{address.netloc}:8081"
    except ValueError:
        pass
    raise UserError(f"{text!r} is not the address of a Flink cluster, such as http://localhost:8081")
