"""A real Oxigraph server on loopback, for the demo, the benchmarks and the tests."""

import shutil
import socket
import sys
import tempfile
import time
import urllib.parse
from pathlib import Path
from typing import Self

import pyoxigraph
import urllib3

from sparqlwatch.jobs.processes import Child, free_port

_START_SECONDS = 90


class LocalServer:
    """A SPARQL server process with a temporary folder. Use it as a context manager, or `start` and `stop` it."""

    def __init__(self, port: int | None = None) -> None:
        self.port = port or free_port()
        self.origin = f"http://127.0.0.1:{self.port}"
        self.child: Child | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._folder:
            self._folder.cleanup()
            self._folder = None

    def command(self, folder: Path) -> list[str | Path]:
        raise NotImplementedError

    def start(self) -> None:
        """Returns once the server accepts connections."""
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="sparqlwatch-endpoint-")
        folder = Path(self._folder.name)
        self.child = Child(self.command(folder), folder / "server.log")
        deadline = time.monotonic() + _START_SECONDS
        while self.child.alive() and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.02)
        log = self.child.log_tail(5)
        self.stop()
        raise OSError(f"{type(self).__name__} did not start: {log}")

    def stop(self) -> None:
        """Kill the server. `start` brings it back at the same address."""
        if self.child:
            self.child.stop(grace=0)
            self.child = None

    def post(self, path: str, media_type: str, body: bytes) -> None:
        try:
            with urllib3.PoolManager(retries=False, timeout=600) as pool:
                response = pool.request("POST", self.origin + path, body, headers={"Content-Type": media_type})
        except urllib3.exceptions.HTTPError as error:
            raise OSError(f"{type(self).__name__} does not answer: {error}") from None
        if response.status >= 300:
            cause = response.data[:500].decode(errors="replace")
            raise OSError(f"{type(self).__name__} answered {response.status}: {cause}")


class Oxigraph(LocalServer):
    """Holds its data in memory, or with `durable` on disk, where it outlasts `stop` and `start`."""

    def __init__(self, port: int | None = None, *, durable: bool = False) -> None:
        super().__init__(port)
        self.url = self.origin + "/query"
        self._durable = durable

    def command(self, folder: Path) -> list[str | Path]:
        program = shutil.which("oxigraph", path=Path(sys.executable).parent) or shutil.which("oxigraph")
        if program is None:
            raise OSError("the oxigraph program is missing: install the oxigraph package")
        location: list[str | Path] = ["--location", folder / "store"] if self._durable else []
        return [program, "serve", "--bind", f"127.0.0.1:{self.port}", *location]

    def update(self, sparql: str) -> None:
        self.post("/update", "application/sparql-update", sparql.encode())

    def add(self, data: bytes, media_type: str = "application/n-triples", graph: str | None = None) -> None:
        """Add RDF to a named graph, or else to the default graph and the graphs that it names."""
        syntax = pyoxigraph.RdfFormat.from_media_type(media_type)
        if graph:
            target = "?" + urllib.parse.urlencode({"graph": graph})
        else:
            target = "" if syntax and syntax.supports_datasets else "?default"
        self.post("/store" + target, media_type, data)

    def load(self, path: Path, graph: str | None = None) -> None:
        self.add(*read_rdf(path), graph)


def read_rdf(path: Path) -> tuple[bytes, str]:
    """A file as N-Triples, or N-Quads if its format has graphs, with its relative IRIs resolved."""
    formats = pyoxigraph.RdfFormat
    syntax = formats.from_extension(path.suffix[1:].lower()) or formats.RDF_XML
    lines = formats.N_QUADS if syntax.supports_datasets else formats.N_TRIPLES
    quads = pyoxigraph.parse(path=path, format=syntax, base_iri=path.resolve().as_uri())
    return pyoxigraph.serialize(quads, format=lines) or b"", lines.media_type
