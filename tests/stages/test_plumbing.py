import struct
import subprocess
import sys

import msgspec
import psutil
import pytest

from sparqlwatch.jobs import snapshots
from sparqlwatch.jobs.errors import JobError
from sparqlwatch.model import commands, terms, times
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event
from sparqlwatch.model.provenance import token
from sparqlwatch.operators import render
from sparqlwatch.operators.placement import KEY_GROUPS, bucket_key, key_group
from tests.support.service import survivors


@pytest.mark.parametrize("subtasks", [2, 3, 7, 32])
def test_each_bucket_of_a_family_has_a_subtask_to_itself(subtasks):
    owners = {key_group(bucket_key("family", n, subtasks)) * subtasks // KEY_GROUPS for n in range(subtasks)}
    assert owners == set(range(subtasks))


def test_terms_are_spelt_as_pyoxigraph_spells_them():
    import pyoxigraph

    text = "".join(map(chr, [*range(300), 0xFFFE, 0xFFFF, 0x1F600]))
    assert terms.literal(text) == str(pyoxigraph.Literal(text))
    assert terms.to_json(terms.literal(text, language="EN")) == {"type": "literal", "value": text, "xml:lang": "en"}


@pytest.mark.parametrize(
    ("text", "expected"), [("200ms", 200), ("1h30m", 5_400_000), ("PT5M", 300_000), ("P1DT0.5S", 86_400_500)]
)
def test_durations(text, expected):
    assert times.parse_duration(text) == expected


@pytest.mark.parametrize("text", ["", "5", "P", "PT", "P1M", "-1s", "1 parsec", "999999999999w"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(UserError):
        times.parse_duration(text)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b"\xff", "not a sparqlwatch command"),
        (b'{"version": 1, "op": "dance"}', "dance"),
        (b'{"version": 2, "op": "ping"}', "format version 2"),
        (b'{"version": 1, "x":' + b"[" * 100_000, "not a sparqlwatch command"),
    ],
    ids=["binary", "unknown", "newer", "deep"],
)
def test_a_bad_command_is_refused_with_the_cause(record, cause):
    with pytest.raises(UserError, match=cause):
        commands.decode(record)


def test_the_state_with_the_highest_number_is_resumed_and_the_rest_pruned(tmp_path):
    def write(folder, number, magic=0x4960672D):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "_metadata").write_bytes(struct.pack(">IIQ", magic, 6, number))

    assert snapshots.latest(tmp_path) is None
    write("checkpoints/b/chk-10", 10)
    write("checkpoints/a/chk-8", 8)
    write("savepoints/savepoint-z", 9)
    (tmp_path / "checkpoints/b/chk-11").mkdir()
    snapshots.prune(tmp_path, keep=snapshots.latest(tmp_path))
    assert [*tmp_path.rglob("_metadata")] == [tmp_path / "checkpoints/b/chk-10/_metadata"]
    write("savepoints/savepoint-y", 12, magic=0)
    with pytest.raises(JobError, match="savepoint-y"):
        snapshots.latest(tmp_path)


def test_a_child_and_its_own_children_end_when_the_parent_is_killed(tmp_path):
    program = (
        "import sys, pathlib; from sparqlwatch.jobs.processes import Child\n"
        "log = pathlib.Path(sys.argv[1])\n"
        "child = Child(['sh', '-c', 'sleep 600 & echo up; wait'], log)\n"
        "while 'up' not in log.read_text(): child.wait(0.01)\n"
        "print(flush=True); child.wait(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "log"], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        descendants = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(descendants) == 3
    assert survivors(descendants) == []


def test_percent_signs_in_terms_sources_and_messages_stay_text():
    text = "100% %(0)b %s %%"
    line = render.Line((terms.literal(text),), 1, provenance=f'[{{"count":1,"from":[{token(text, 0)}]}}]')
    body = render.body("change", added=[line], message=text)
    event = msgspec.json.decode(render.event("q", 1, 0, ["%x"], body, 0), type=Event)
    [entry] = event.added
    assert entry.row["%x"]["value"] == entry.provenance[0].tokens[0].source == event.message == text
