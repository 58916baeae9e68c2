"""Real SPARQL servers on loopback: context managers with `.url`, `.update(sparql)` and `.load(path)`."""

import os
import shutil
import subprocess
import urllib.parse

import pytest

from sparqlwatch.connectors.maven import resolve
from sparqlwatch.datasets.oxigraph import LocalServer, Oxigraph, read_rdf
from sparqlwatch.jobs.java import java_executable
from sparqlwatch.jobs.processes import free_port

__all__ = ["Fuseki", "Oxigraph", "Virtuoso", "needs_virtuoso"]

needs_virtuoso = pytest.mark.skipif(not shutil.which("virtuoso-t"), reason="virtuoso-t is not installed")

_FUSEKI = [
    "org.apache.jena:jena-fuseki-main:5.6.0",
    "org.apache.logging.log4j:log4j-core:2.25.2",
    "org.apache.logging.log4j:log4j-slf4j2-impl:2.25.2",
]
_VIRTUOSO_INI = """\
[Database]
DatabaseFile = {folder}/virtuoso.db
ErrorLogFile = {folder}/virtuoso.log
TransactionFile = {folder}/virtuoso.trx
xa_persistent_file = {folder}/virtuoso.pxa
TempStorage = TempDatabase
[TempDatabase]
DatabaseFile = {folder}/temp.db
TransactionFile = {folder}/temp.trx
[Parameters]
ServerPort = 127.0.0.1:{sql_port}
DisableUnixSocket = 1
DirsAllowed = {folder}
NumberOfBuffers = 4000
MaxDirtyBuffers = 3000
CaseMode = 2
[HTTPServer]
ServerPort = 127.0.0.1:{port}
ServerRoot = {folder}
ServerThreads = 20
MaxKeepAlives = 20
KeepAliveTimeout = 10
[SPARQL]
ResultSetMaxRows = {max_rows}
"""


class Virtuoso(LocalServer):
    """Cuts answers at `max_rows`. It has no default graph of its own: `GRAPH` stands in for one."""

    GRAPH = "urn:sparqlwatch:default"

    def __init__(self, port=None, *, max_rows=10_000):
        super().__init__(port)
        self.url = f"{self.origin}/sparql?default-graph-uri={self.GRAPH}"
        self.max_rows, self.sql_port = max_rows, free_port()

    def command(self, folder):
        self.folder = folder
        (folder / "virtuoso.ini").write_text(_VIRTUOSO_INI.format(**vars(self)))
        return ["virtuoso-t", "+foreground", "+configfile", folder / "virtuoso.ini"]

    def start(self):
        super().start()
        self.sql('GRANT SPARQL_UPDATE TO "SPARQL"')

    def sql(self, statement):
        command = ["isql-vt", f"127.0.0.1:{self.sql_port}", "dba", "dba", f"exec={statement};"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert "*** Error" not in done.stdout + done.stderr, done.stdout + done.stderr

    def update(self, sparql):
        form = urllib.parse.urlencode({"query": sparql, "default-graph-uri": self.GRAPH})
        self.post("/sparql", "application/x-www-form-urlencoded", form.encode())

    def load(self, path, graph=None):
        copy = self.folder / "load.nt"
        copy.write_bytes(read_rdf(path)[0])
        self.sql(f"DB.DBA.TTLP(file_to_string_output('{copy}'), '', '{graph or self.GRAPH}')")


class Fuseki(LocalServer):
    """Its jars are resolved by Maven on first use."""

    def __init__(self, port=None):
        super().__init__(port)
        self.url = self.origin + "/data/query"

    def command(self, folder):
        jars = os.pathsep.join(map(str, resolve(_FUSEKI)))
        java = [java_executable(), "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", jars]
        main = "org.apache.jena.fuseki.main.cmds.FusekiMainCmd"
        return [*java, main, "--localhost", f"--port={self.port}", "--mem", "/data"]

    def update(self, sparql):
        self.post("/data/update", "application/sparql-update", sparql.encode())

    def load(self, path, graph=None):
        data, media_type = read_rdf(path)
        self.post("/data/data" + ("?" + urllib.parse.urlencode({"graph": graph}) if graph else ""), media_type, data)
