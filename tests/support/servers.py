"""Real SPARQL servers on loopback: context managers with `.url`, `.update(sparql)` and `.load(path)`."""

import json
import os
import shutil
import subprocess
import tempfile
import urllib.parse
import zipfile

import pytest

from sparqlwatch.connectors.maven import cache_folder, resolve
from sparqlwatch.datasets.oxigraph import LocalServer, Oxigraph, read_rdf
from sparqlwatch.jobs.java import java_executable
from sparqlwatch.jobs.processes import free_port

__all__ = ["Fuseki", "Oxigraph", "Virtuoso", "Wikidata", "needs_virtuoso"]

needs_virtuoso = pytest.mark.external("virtuoso-t")

_FUSEKI = [
    "org.apache.jena:jena-fuseki-main:5.6.0",
    "org.apache.logging.log4j:log4j-core:2.25.2",
    "org.apache.logging.log4j:log4j-slf4j2-impl:2.25.2",
]
_WIKIDATA = "org.wikidata.query.rdf:blazegraph-service:0.3.0"
_JETTY = "org.eclipse.jetty:jetty-runner:9.4.54.v20240208"
_WIKIBASE, _POINT = "org.wikidata.query.rdf.blazegraph", "http://www.opengis.net/ont/geosparql#wktLiteral"
_COORDINATES = [
    {"serviceMapping": "LONGITUDE", "valueType": "DOUBLE", "multiplier": str(10**9)},
    {"serviceMapping": "LATITUDE", "valueType": "DOUBLE", "multiplier": str(10**9)},
    {"serviceMapping": "COORD_SYSTEM", "valueType": "LONG", "multiplier": "1", "minValue": "0"},
]
_POINTS = {"uri": _POINT, "literalSerializer": f"{_WIKIBASE}.inline.literal.WKTSerializer", "fields": _COORDINATES}
_WIKIBASE_STORE = {
    "quads": "false",
    "vocabularyClass": f"{_WIKIBASE}.WikibaseVocabulary$V003",
    "inlineURIFactory": f"{_WIKIBASE}.WikibaseInlineUriFactory",
    "extensionFactoryClass": f"{_WIKIBASE}.WikibaseExtensionFactory",
    "geoSpatial": "true",
    "geoSpatialDefaultDatatype": _POINT,
    "geoSpatialIncludeBuiltinDatatypes": "false",
    "geoSpatialDatatypeConfig.0": json.dumps({"config": _POINTS}),
}
"""Without these it knows no descriptions, no places and no arithmetic on dates."""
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


class Wikidata(LocalServer):
    """The software of the Wikidata Query Service. It follows a SERVICE, so send it none that names another host."""

    def __init__(self, port=None):
        super().__init__(port)
        self.url = self.origin + "/bigdata/namespace/wdq/sparql"

    def command(self, folder):
        war, runner = _artifact(_WIKIDATA, "war"), _artifact(_JETTY, "jar")
        with zipfile.ZipFile(war) as archive:
            defaults = archive.read("WEB-INF/RWStore.properties").decode()
        own = [f"com.bigdata.rdf.store.AbstractTripleStore.{name}={value}" for name, value in _WIKIBASE_STORE.items()]
        (folder / "RWStore.properties").write_text("\n".join([defaults, *own]))
        (folder / "whitelist.txt").write_text("")
        return [
            *("sh", "-c", 'cd "$0" && exec "$@"', folder),
            *(
                java_executable(),
                "-Xmx768m",
                "-XX:TieredStopAtLevel=1",
                "-XX:+UseSerialGC",
                f"-Djava.io.tmpdir={folder}",
            ),
            "-DASTOptimizerClass=org.wikidata.query.rdf.blazegraph.WikibaseOptimizers",
            "-Dcom.bigdata.rdf.sail.webapp.ConfigParams.propertyFile=RWStore.properties",
            *("-jar", runner, "--host", "127.0.0.1", "--port", str(self.port), "--path", "/bigdata", war),
        ]

    def update(self, sparql):
        self.post("/bigdata/namespace/wdq/sparql", "application/sparql-update", sparql.encode())


def _artifact(coordinate, kind):
    """One file, without the dependencies that it holds already."""
    path = cache_folder().with_name("servers") / "{1}-{2}.{kind}".format(*coordinate.split(":"), kind=kind)
    if not path.exists():
        with tempfile.TemporaryDirectory() as work:
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            command = ["mvn", "--batch-mode", goal, f"-Dartifact={coordinate}:{kind}", f"-DoutputDirectory={work}"]
            done = subprocess.run(command, cwd=work, capture_output=True, text=True, timeout=280)
            assert done.returncode == 0, done.stdout[-2000:]
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(f"{work}/{path.name}", path)
    return path
