"""The little of Flink's REST API that is needed to watch and stop the job."""

import re
import ssl
from collections import defaultdict
from typing import Any
from urllib.parse import quote

import urllib3

from sparqlwatch.connectors.http.errors import root_cause
from sparqlwatch.jobs.errors import JobError

_ENDED = ("FINISHED", "CANCELED", "FAILED", "SUSPENDED")
_TIMEOUT_SECONDS = 10
_RETRIES = urllib3.Retry(total=3, connect=0, read=1, other=0)
"""A GET may meet a kept connection as it is closed, and a standby JobManager redirects to the leader."""


class FlinkApi:
    """Every method raises `JobError` if the cluster does not answer, or refuses."""

    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        self.url = url.rstrip("/")
        self._pool = urllib3.PoolManager(maxsize=4, retries=_RETRIES, timeout=_TIMEOUT_SECONDS, ssl_context=tls)

    def request(self, path: str, body: object = None, method: str | None = None) -> urllib3.BaseHTTPResponse:
        """The response, whatever its status."""
        try:
            return self._pool.request(method or ("GET" if body is None else "POST"), self.url + path, json=body)
        except urllib3.exceptions.HTTPError as error:
            raise JobError(f"Flink at {self.url} does not answer {path}: {root_cause(error)}") from None

    def call(self, path: str, body: object = None, method: str | None = None) -> Any:
        response = self.request(path, body, method)
        try:
            if response.status >= 300:
                raise JobError(f"Flink at {self.url} refuses {path}: {deepest_cause(*response.json()['errors'])}")
            return response.json()
        except (ValueError, TypeError, KeyError):
            raise JobError(f"{self.url} does not answer {path} as Flink does (HTTP {response.status})") from None

    def outcome(self, path: str) -> dict[str, Any] | None:
        """Of the operation with this status path, such as a checkpoint, or None while it goes on."""
        progress = self.call(path)
        return progress["operation"] if progress["status"]["id"] == "COMPLETED" else None

    def job(self, name: str) -> dict[str, Any] | None:
        """The overview of the job with this name that has not ended."""
        jobs = self.call("/jobs/overview")["jobs"]
        return next((job for job in jobs if job["name"] == name and job["state"] not in _ENDED), None)

    def live_job(self, name: str) -> str | None:
        """The id of that job."""
        return job["jid"] if (job := self.job(name)) else None

    def metrics(self, job: str) -> dict[str, list[dict[str, float]]]:
        """Each of the job's own metrics, with its `sum` and `max` over the subtasks of each operator that has it."""
        found = defaultdict(list)
        for vertex in self.call(f"/jobs/{job}")["vertices"]:
            path = f"/jobs/{job}/vertices/{vertex['id']}/subtasks/metrics"
            if ours := [quote(known["id"]) for known in self.call(path) if ".sparqlwatch." in known["id"]]:
                for value in self.call(f"{path}?get={','.join(ours)}"):
                    found[value["id"].rpartition(".")[2]].append(value)
        return found

    def metric(self, job: str, name: str) -> float:
        """The sum of one of them over all operators and subtasks."""
        return sum(value["sum"] for value in self.metrics(job).get(name, ()))


def deepest_cause(*traces: str) -> str:
    """The line of Java stack traces that says most."""
    text = "\n".join(traces).strip()
    causes: list[str] = re.findall(r"^Caused by: (.*)", text, re.MULTILINE)
    return (causes[-1] if causes else text.partition("\n")[0])[:600]
