"""The jar cache, with a script in place of mvn for its faults."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from sparqlwatch.connectors import maven

THING = ["org.example:thing:1.0"]


@pytest.fixture
def mvn(tmp_path, monkeypatch):
    """Installs a script as mvn. Each of its runs adds a line to the file that this returns."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv(maven.JARS_VARIABLE, raising=False)

    def install(script):
        (tmp_path / "mvn").write_text(f"#!/bin/sh\nPATH=/bin:/usr/bin\necho run >> '{tmp_path}/runs'\n{script}\n")
        (tmp_path / "mvn").chmod(0o755)
        return tmp_path / "runs"

    return install


def test_concurrent_and_later_callers_share_one_run(mvn, capsys):
    runs = mvn("mkdir jars; touch jars/thing-1.0.jar jars/other-2.jar")
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(maven.resolve, [THING] * 8))
    assert {tuple(jar.name for jar in jars) for jars in found} == {("other-2.jar", "thing-1.0.jar")}
    assert runs.read_text() == "run\n"
    assert "Fetching thing 1.0" in capsys.readouterr().err


def test_a_failure_is_one_line_and_caches_nothing(mvn):
    mvn("mkdir jars; touch jars/half.jar; echo '[ERROR] no route'; echo '[ERROR] more'; exit 1")
    with pytest.raises(maven.JarError, match=r"^cannot fetch thing 1.0: .*no route.*--jars[^\n]*$"):
        maven.resolve(THING)
    mvn("mkdir jars; touch jars/thing-1.0.jar")
    assert [jar.name for jar in maven.resolve(THING)] == ["thing-1.0.jar"]


def test_missing_maven_is_named(mvn):
    with pytest.raises(maven.JarError, match="mvn is not installed"):
        maven.resolve(THING)


def test_a_folder_takes_the_place_of_maven(mvn, tmp_path, monkeypatch):
    connector = "flink-sql-connector-kafka-5.0.0-2.2.jar"
    (tmp_path / "given").mkdir()
    for name in ("thing-1.0.jar", connector):
        (tmp_path / "given" / name).touch()
    monkeypatch.setenv(maven.JARS_VARIABLE, str(tmp_path / "given"))
    assert [jar.name for jar in maven.resolve([maven.FLINK_CONNECTOR])] == [connector]
    assert len(maven.resolve(THING)) == 2
    with pytest.raises(maven.JarError, match="holds no kafka_2"):
        maven.resolve(maven.BROKER)
