import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sparqlwatch.connectors.rdf import document_quads
from sparqlwatch.connectors.rdf.contexts import is_allowed
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document
from tests.connectors.rdf.reading import EX

CONTEXTS = {
    "/open/name": {"name": EX + "name"},
    "/open/outer": ["name", {"@base": EX + "ignored/"}],
    "/open/loop": "loop",
    "/closed/name": {"name": EX + "name"},
}
REDIRECTS = {"/open/moved": "/open/name", "/open/escape": "/closed/name"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(200 if self.path in CONTEXTS else 302 if self.path in REDIRECTS else 404)
        self.send_header("Location", REDIRECTS.get(self.path, ""))
        self.end_headers()
        self.wfile.write(json.dumps({"@context": CONTEXTS.get(self.path)}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def read(context, *allowed):
    content = json.dumps({"@context": context, "@id": "a", "name": "A"})
    return list(document_quads(Document("a.jsonld", content, base=EX), allowed))


def test_allowed_contexts_are_fetched_once(server):
    name = server.url + "/open/name"
    for context in (name, [name, {}], server.url + "/open/outer", server.url + "/open/moved", {"@import": name}):
        assert read(context, server.url + "/open") == [(f"<{EX}a>", f"<{EX}name>", '"A"', None)]
    assert server.requests == ["/open/name", "/open/outer", "/open/moved", "/open/name"]


@pytest.mark.parametrize(
    ("path", "message", "requests"),
    [
        ("/closed/name", "is not allowed.*json_ld_contexts", 0),
        ("/open/../closed/name", "is not allowed", 0),
        ("/open/escape", "redirects to .*, which is not allowed", 1),
        ("/open/missing", "404", 1),
        ("/open/loop", "include itself", 1),
    ],
)
def test_other_contexts_are_refused(server, path, message, requests):
    for _ in range(2):
        with pytest.raises(UserError, match=message):
            read(server.url + path, server.url + "/open")
    assert server.requests == [path] * requests


def test_files_are_never_contexts(tmp_path):
    (path := tmp_path / "context.json").write_text('{"@context": {}}')
    with pytest.raises(UserError, match="not allowed"):
        read(path.as_uri(), tmp_path.as_uri())


def test_a_prefix_covers_whole_hosts_and_segments():
    allowed = ("https://a.example/open",)
    assert is_allowed("https://A.example/open/x", allowed)
    for url in ("a.example.b.example/open", "a.example@b.example/open", "a.example/opened", "a.example/open/%2e%2e/x"):
        assert not is_allowed("https://" + url, allowed)
