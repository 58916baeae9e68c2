"""The README, the tutorial and the examples: each does what its own text tells the reader to expect."""

import functools
import re
import runpy
import shutil
import socket
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from sparqlwatch.jobs.processes import free_port
from tests.e2e.terminal import BLOCK, ENVIRONMENT, Terminal, comparable

CHECKOUT = Path(__file__).parents[2]
EXAMPLES = sorted(path.parent.name for path in CHECKOUT.glob("examples/*/run.sh"))
ON_A_SERVICE = "kafka-consumer"
STEP = re.compile(rf"{BLOCK.pattern}|(?P<stop>Ctrl-C\s+in\s+)?\*\*terminal\s+(?P<terminal>\d)\*\*", BLOCK.flags)


@pytest.fixture
def on_free_ports():
    """Rewrites a text, so that a test never meets a server that the developer has running."""
    port_for = functools.cache(lambda _: str(free_port()))
    return lambda text: re.sub(r"\b(787\d|8642)\b", lambda found: port_for(found[0]), text)


@pytest.fixture
def clone(tmp_path, on_free_ports):
    folder = tmp_path / "a clone"
    shutil.copytree(CHECKOUT / "examples", folder / "examples", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for file in folder.rglob("*.*"):
        file.write_text(on_free_ports(file.read_text()))
    return folder


def run_example(clone, name, arguments=""):
    """Gives how the first command of its README went, and the output that the README shows."""
    (_, command), (_, expected), *_ = BLOCK.findall((clone / "examples" / name / "README.md").read_text())
    # Should an example ever ask a public endpoint, the request ends at a closed port of this machine.
    nowhere = f"http://127.0.0.1:{free_port()}"
    environment = ENVIRONMENT | {"http_proxy": nowhere, "https_proxy": nowhere, "no_proxy": "127.0.0.1"}
    command = ["timeout", "--kill-after=30", "200", *command.split(), *arguments.split()]
    return subprocess.run(command, cwd=clone, env=environment, capture_output=True, text=True), expected


def check_example(clone, name, arguments=""):
    done, expected = run_example(clone, name, arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    assert comparable(done.stdout) == comparable(expected)
    assert "warning" not in done.stderr.lower()


@pytest.mark.flink
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != ON_A_SERVICE])
def test_an_example_prints_what_its_readme_shows(clone, name):
    check_example(clone, name)


@pytest.mark.flink
def test_the_kafka_consumer_prints_what_its_readme_shows(clone, service):
    check_example(clone, ON_A_SERVICE, service.url)


def test_an_example_sends_nothing_to_a_server_that_has_its_port(clone, on_free_ports):
    with socket.create_server(("127.0.0.1", int(on_free_ports("7871")))) as other:
        done, _ = run_example(clone, "cron")
        assert (done.returncode, done.stdout) == (2, "")
        assert "is in use" in done.stderr
        with other.accept()[0] as connection:
            assert connection.recv(1) == b""


def test_the_index_lists_every_example():
    assert sorted(re.findall(r"\]\(([\w-]+)/README\.md\)", (CHECKOUT / "examples/README.md").read_text())) == EXAMPLES


@pytest.mark.flink
def test_the_readme_opens_with_a_change_and_its_event(tmp_path):
    _install, (_, commands), (_, expected), *_ = BLOCK.findall((CHECKOUT / "README.md").read_text())
    with Terminal(tmp_path) as terminal:
        terminal.type(commands.replace("/tmp/", ""))
        terminal.wait_for_prompt()
        terminal.expect(expected)


@pytest.mark.flink
def test_the_tutorial_can_be_followed(tmp_path, on_free_ports):
    """From after the installation. Each block belongs to the terminal that the text has last named."""
    text = (CHECKOUT / "docs/tutorial.md").read_text().partition("## A first change")[2]
    text = on_free_ports(text.replace("sparqlwatch serve", "sparqlwatch serve --port 8642"))
    server = on_free_ports("http://127.0.0.1:8642")
    steps = list(STEP.finditer(text))
    assert sum(step["language"] == "text" for step in steps) >= 3
    with ExitStack() as stack:
        terminals = {name: stack.enter_context(Terminal(tmp_path, SPARQLWATCH_SERVER=server)) for name in "12"}
        for step, following in zip(steps, [*steps[1:], steps[0]], strict=True):
            if step["terminal"]:
                terminal = terminals[step["terminal"]]
                if step["stop"]:
                    terminal.press_ctrl_c()
            elif step["language"] == "text":
                terminal.expect(step["block"])
            else:
                terminal.type(step["block"])
                if following["language"] != "text":
                    terminal.wait_for_prompt()


def test_the_webhook_example_takes_only_recent_messages_that_are_signed_with_its_secret(monkeypatch):
    secret, other = (f"whsec_{letter * 32}" for letter in "ab")
    monkeypatch.setenv("WEBHOOK_SECRET", secret)
    is_genuine = runpy.run_path(CHECKOUT / "examples/wikidata-webhook/receiver.py")["is_genuine"]

    def headers(secret, age):
        sent = datetime.now(UTC) - timedelta(seconds=age)
        signature = Webhook(secret).sign("msg_1", sent, "{}")
        return {"webhook-id": "msg_1", "webhook-timestamp": str(int(sent.timestamp())), "webhook-signature": signature}

    assert is_genuine(headers(secret, 0), b"{}")
    assert not is_genuine(headers(secret, 0), b"[]")
    assert not is_genuine(headers(secret, 3600), b"{}")
    assert not is_genuine(headers(other, 0), b"{}")
    assert not is_genuine({}, b"{}")
