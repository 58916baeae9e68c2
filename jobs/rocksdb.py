"""The one Java class of the job, which bounds RocksDB's MANIFEST files.

It is compiled when the job is built, by the compiler that Flink carries for SQL, so users need no JDK.
"""

import zipfile
from pathlib import Path

from pyflink.java_gateway import get_gateway

from sparqlwatch import flink_conf

OPTIONS_FACTORY = "BoundedManifest"


def build_jar(folder: Path) -> Path:
    compiler = get_gateway().jvm.org.codehaus.janino.SimpleCompiler()
    compiler.cook(Path(flink_conf.__file__).with_name(f"{OPTIONS_FACTORY}.java").read_text())
    jar = folder / f"{OPTIONS_FACTORY}.jar"
    with zipfile.ZipFile(jar, "w") as archive:
        archive.writestr(f"{OPTIONS_FACTORY}.class", compiler.getBytecodes()[OPTIONS_FACTORY])
    return jar
