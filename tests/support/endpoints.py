"""A loopback server that misbehaves on request, and a poll operator that runs on the real clock."""

import json
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import msgspec

from sparqlwatch.connectors.sparql import SparqlClient
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import PollInterval
from sparqlwatch.model.reports import EndpointReport
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.polling.messages import Watch
from sparqlwatch.operators.polling.poll import Poll
from tests.support.stage import StageRig

JSON = "application/sparql-results+json"


def polling(**choices):
    return msgspec.convert(choices, EndpointSettings)


def select(pattern="?s ?p ?o", variables="o", bound="", name=None):
    names = tuple(variables.split())
    head = f"SELECT {' '.join('?' + name for name in names)} WHERE {{"
    columns = tuple(names.index(name) for name in bound.split())
    return Clause(name or pattern, None, f"{head} {pattern} }}", names, bound=columns, values_at=len(head))


def fetch(url, clause=None, keys=(), **choices):
    with closing(SparqlClient(url, polling(**choices))) as client:
        return client.fetch(clause or select(), list(keys))[0]


def results(*values):
    """A JSON answer with the one variable `o`. A string stands for a plain literal."""
    terms = [{"type": "literal", "value": value} if isinstance(value, str) else value for value in values]
    return json.dumps({"head": {"vars": ["o"]}, "results": {"bindings": [{"o": term} for term in terms]}}).encode()


def reply(body=b"", status=200, **headers):
    return status, {"Content-Type": JSON} | {name.replace("_", "-"): value for name, value in headers.items()}, body


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        fields = parse_qs(urlsplit(self.path).query) | parse_qs(body)
        request = SimpleNamespace(
            method=self.command,
            path=self.path,
            headers=self.headers,
            fields=fields,
            body=body,
            query=fields.get("query", [None])[0],
            time=time.monotonic(),
            socket=self.connection,
        )
        self.server.requests.append(request)
        answer = self.server.answer
        answer = answer(request) if callable(answer) else answer
        if answer is None:
            self.close_connection = True
            return
        status, headers, content = answer
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content), "Date": self.date_time_string()} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_CONNECT = do_GET


class Faulty(ThreadingHTTPServer):
    """`answer` is a `reply`, or a function of the request. One that writes to the socket itself returns None."""

    def __init__(self, answer=None, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer, self.requests, self.ending = answer or reply(results("a")), [], threading.Event()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/sparql"
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def handle_error(self, request, client_address):
        with suppress(OSError):
            raise

    def __exit__(self, *_):
        self.ending.set()
        self.shutdown()
        self.server_close()


class PollRig(StageRig):
    def __init__(self, url, **choices):
        settings = Settings(polling=polling(**choices))
        super().__init__(lambda rig: Poll(rig, SparqlClient), url, settings, lambda: time.time_ns() // 1_000_000)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()

    def watch(self, clause=None, every=10, queries=1):
        self.deliver(Watch(clause or select(), PollInterval(every), queries))

    def step(self):
        if self.timer is not None and self.timer <= self.now():
            self.fire_timer()

    def until(self, condition, *others):
        """Fire the timers, also of `others`, until the condition holds."""
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline, self.sent
            time.sleep(0.001)
            for rig in (self, *others):
                rig.step()

    def polls(self, count):
        goal = self.counters["polls"] + count
        self.until(lambda: self.counters["polls"] >= goal)

    def next(self):
        """The oldest message for diff that the test has not seen."""
        self.until(lambda: self.sent)
        return self.sent.pop(0)[2]

    @property
    def report(self):
        return msgspec.json.decode(self.written[-1][2], type=EndpointReport)
