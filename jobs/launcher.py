"""Starts `flink run` on `main.py`, from the Flink distribution inside the apache-flink package.

With the local profile that one JVM is the whole cluster. It is started with no shell script, which would need
bash and a second JVM to read the configuration.
"""

import importlib.util
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
from find_libpython import find_libpython

from sparqlwatch import flink_conf
from sparqlwatch.jobs.files import write_private
from sparqlwatch.jobs.java import QUICK_START, java_executable, java_home
from sparqlwatch.jobs.processes import Child
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.interpreter import PIN_VARIABLE

PROFILES = Path(flink_conf.__file__).parent
JVM_TUNING = ("-Djava.net.preferIPv4Stack=true", "-XX:TieredStopAtLevel=1", "-Dpekko.scheduler.tick-duration=100ms")
"""Java only moves bytes here, and its quick compiler leaves the cores to Python. Pekko's tick is only for timeouts."""
_OPENED = "lang lang.reflect io net nio text time util util.concurrent util.concurrent.atomic util.concurrent.locks"
_JVM = (
    *(f"--add-opens=java.base/java.{package}=ALL-UNNAMED" for package in _OPENED.split()),
    "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
    *JVM_TUNING,
    *QUICK_START,
    "-XX:+UseSerialGC",
    "-Dfile.encoding=UTF-8",
    "-XX:-UsePerfData",
    "-Xms256m",
    "-XX:MinHeapFreeRatio=20",
    "-XX:MaxHeapFreeRatio=40",
    "-XX:MaxRAMPercentage=50",
)


def flink_home() -> Path:
    spec = importlib.util.find_spec("pyflink")
    assert spec and spec.origin
    return Path(spec.origin).parent


def _python_options(profile: str) -> dict[str, str]:
    """Run the operators on this very Python, in thread mode unless it has no library that Java can load."""
    options = {"python.client.executable": sys.executable, "python.executable": sys.executable}
    if profile == "local":
        # By its name on PATH, as Flink's script for process mode breaks on a path with a space.
        options["python.executable"] = Path(sys.executable).name
        library = Path(find_libpython() or "")
        options["python.execution-mode"] = "thread" if {".so", ".dylib"} & {*library.suffixes} else "process"
    return options


def environment() -> dict[str, str]:
    """For a JVM that runs operators. The Python inside it takes its packages from the first `python3` on PATH."""
    return {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        "JAVA_HOME": str(java_home()),
        "PYTHONSAFEPATH": "1",
        "MALLOC_ARENA_MAX": "4",
        # Else glibc comes to keep freed blocks of up to 32 MB, of which a large answer leaves many.
        # Below these sizes, every batch of a stream would get fresh pages from the kernel.
        "MALLOC_MMAP_THRESHOLD_": str(2**22),
        "MALLOC_TRIM_THRESHOLD_": str(2**25),
    }


def launch(
    profile: str,
    folder: Path,
    settings: Settings,
    options: Mapping[str, object],
    arguments: Sequence[str] = (),
    flags: Sequence[str] = (),
) -> Child:
    """`settings.flink` overrides `options`, and those the profile. The log and temporary files go in `folder`.

    `flags` are for `flink run`, and `arguments` for `main.py`.
    """
    home, scratch = flink_home(), folder / "tmp"
    scratch.mkdir(parents=True, exist_ok=True)
    write_private(folder / "settings.json", msgspec.json.encode(settings))
    classpath = [*sorted(home.glob("lib/*.jar")), *home.glob("opt/flink-python-*.jar")]
    classpath += home.glob("plugins/metrics-prometheus/*.jar")
    options = {**_python_options(profile), **options, **settings.flink}
    if options.get("python.execution-mode") == "process":
        # A record waits this long at each stage. In thread mode the timer would only wake idle operators.
        options.setdefault("python.fn-execution.bundle.time", 10)
    command = [
        java_executable(),
        *_JVM,
        f"-Djava.io.tmpdir={scratch}",
        f"-XX:ErrorFile={folder / 'jvm-crash.log'}",
        f"-Dlog4j.configurationFile={(PROFILES / 'log4j.properties').as_uri()}",
        *("-cp", os.pathsep.join(map(str, classpath))),
        *("org.apache.flink.client.cli.CliFrontend", "run"),
        *flags,
        *(f"-D{option}={value}" for option, value in options.items()),
        *("--pyModule", "sparqlwatch.jobs.main", "--settings", folder / "settings.json", *arguments),
        *["--own-cluster"] * (profile == "local"),
    ]
    variables = {
        PIN_VARIABLE: "1" if options.get("python.execution-mode") == "thread" else "0",
        **environment(),
        "FLINK_HOME": str(home),
        "FLINK_CONF_DIR": str(PROFILES / profile),
        **{f"FLINK_{name.upper()}_DIR": str(home / name) for name in ("lib", "opt", "plugins")},
    }
    if options.get("python.execution-mode") == "thread":
        paths = [str(PROFILES / "thread_mode"), os.environ.get("PYTHONPATH")]
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return Child(command, folder / "flink.log", variables)  # type: ignore[arg-type]


def failure(child: Child) -> str:
    """The deepest cause in the log, or else the log's end. That the program then exited is no cause."""
    lines = re.findall(r"^(?:Caused by: |sparqlwatch: |[\w.]*Error: )(.*)", child.log_tail(600), re.MULTILINE)
    causes = [line for line in lines if "Python process exits" not in line]
    return causes[-1][:600] if causes else child.log_tail(8)
