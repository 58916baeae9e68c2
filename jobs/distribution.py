"""Lays out a Flink home for a cluster that runs the job: `python -m sparqlwatch.jobs.distribution FOLDER`.

It is the distribution inside the apache-flink package, with the cluster profile, this Python and this Java.
"""

import argparse
import json
import os
import shutil
import sys
from pathlib import Path

from sparqlwatch.connectors import maven
from sparqlwatch.jobs.java import java_home
from sparqlwatch.jobs.launcher import PROFILES, flink_home
from sparqlwatch.model.errors import UserError

_QUIET_CHANGELOG = """
# Warns of every changelog file that two checkpoints have used.
logger.changelog.name = org.apache.flink.changelog.fs.TaskChangelogRegistryImpl
logger.changelog.level = ERROR
"""


def lay_out(folder: Path) -> None:
    """Large files are linked, so the folder is valid for as long as this installation is."""
    if folder.exists() and any(folder.iterdir()):
        raise UserError(f"{folder} is not empty")
    home, connector = flink_home(), maven.resolve([maven.FLINK_CONNECTOR], env={"JAVA_HOME": str(java_home())})
    for name in ("bin", "conf"):
        shutil.copytree(home / name, folder / name)
    for script in (folder / "bin").iterdir():
        script.chmod(0o755)
    for name in ("lib", "opt", "plugins"):
        shutil.copytree(home / name, folder / name, copy_function=os.symlink)
    (folder / "log").mkdir()
    for name in ("log4j.properties", "log4j-console.properties"):
        with (folder / "conf" / name).open("a") as logging:
            logging.write(_QUIET_CHANGELOG)
    # A JVM can load Python only once, so the jar that does it must not come and go with a job.
    for jar in (*home.glob("opt/flink-python-*.jar"), *connector):
        (folder / "lib" / jar.name).symlink_to(jar)
    here = {
        "env.java.home": java_home(),
        "env.pid.dir": folder.resolve() / "log",
        "python.executable": sys.executable,
        "python.client.executable": sys.executable,
    }
    (folder / "conf" / "config.yaml").write_text(
        (PROFILES / "cluster" / "config.yaml").read_text()
        + "\n# This installation.\n"
        + "".join(f"{option}: {json.dumps(str(value))}\n" for option, value in here.items())
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sparqlwatch.jobs.distribution", description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        lay_out(parser.parse_args().folder)
    except (UserError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
