"""The little of Flink's REST API that is needed to watch and stop the job."""

import urllib.parse
from typing import Any

import urllib3

from sparqlwatch.connectors.http.errors import root_cause
from sparqlwatch.jobs.errors import JobError

_ENDED = ("FINISHED", "CANCELED", "FAILED", "SUSPENDED")
_TIMEOUT_SECONDS = 10
_ONCE = urllib3.Retry(total=3, connect=0, read=0, other=0)
"""Only redirects are followed, as from a standby JobManager to the leader."""


class FlinkApi:
    """Every method raises `JobError` if the cluster does not answer."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")

    def call(self, path: str, body: object = None, method: str | None = None) -> Any:
        method = method or ("GET" if body is None else "POST")
        try:
            response = urllib3.request(
                method,
                self.url + path,
                json=body,
                headers={"Connection": "close"},
                retries=_ONCE,
                timeout=_TIMEOUT_SECONDS,
            )
            if response.status >= 300:
                raise ValueError(f"HTTP {response.status}")
            return response.json()
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise JobError(f"Flink at {self.url} does not answer {path}: {root_cause(error)}") from None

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
