"""The little of Flink's REST API that is needed to watch and stop the job."""

import json
import urllib.parse
import urllib.request
from typing import Any

from sparqlwatch.jobs.errors import JobError

_ENDED = ("FINISHED", "CANCELED", "FAILED", "SUSPENDED")
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class FlinkApi:
    """Every method raises `JobError` if the cluster does not answer."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")

    def call(self, path: str, body: object = None, method: str | None = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, {"Content-Type": "application/json"}, method=method)
        try:
            with NO_PROXY.open(request, timeout=10) as response:
                return json.load(response)
        except (OSError, ValueError) as error:
            raise JobError(f"Flink at {self.url} does not answer {path}: {error}") from None

    def live_job(self, name: str) -> str | None:
        """The id of the job with this name that has not ended."""
        jobs = self.call("/jobs/overview")["jobs"]
        return next((job["jid"] for job in jobs if job["name"] == name and job["state"] not in _ENDED), None)

    def metric(self, job: str, name: str) -> float:
        """The sum of one of the job's own metrics over all operators and subtasks."""
        total = 0.0
        for vertex in self.call(f"/jobs/{job}")["vertices"]:
            path = f"/jobs/{job}/vertices/{vertex['id']}/subtasks/metrics"
            for known in self.call(path):
                if known["id"].endswith(f".sparqlwatch.{name}"):
                    total += sum(value["sum"] for value in self.call(f"{path}?get={urllib.parse.quote(known['id'])}"))
        return total
