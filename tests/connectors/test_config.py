import re

import pytest

from sparqlwatch.connectors.config import load_settings
from sparqlwatch.model.errors import UserError


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "settings.toml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "settings.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    text = '[limits]\r\njoin_rows = 7\r\n[flink]\r\nrest.port = 1\r\n[kafka]\r\nproperties_file = "k.properties"\r\n'
    settings = load(tmp_path, text + "properties.linger.ms = 5", encoding)
    assert (settings.limits.join_rows, settings.flink) == (7, {"rest.port": 1})
    assert settings.kafka.properties == {"linger.ms": "5"}
    assert settings.kafka.properties_file == str(tmp_path.resolve() / "k.properties")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limits]\njoin_row = 1", "unknown key 'limits.join_row': did you mean 'limits.join_rows'?"),
        ("[kafak]", "did you mean 'kafka'?"),
        ("delivery = 'exactly-once'", "did you mean 'kafka.delivery'?"),
        ("[polling.endpoints.'http://a.example/']\ntimeot = '1s'", "http://a.example/.timeout'?"),
        ("[limits]\nzzz = 1", "the keys are join_rows"),
        ("[limits]\njoin_rows = 'many'", "limits.join_rows: expected int, got str"),
        ("[limits]\njoin_rows = 0", "limits.join_rows: expected int >= 1"),
        ("[kafka]\ndelivery = 'once'", "use one of at-least-once, exactly-once"),
        ("[kafka]\nstream_retention = 'long'", "kafka.stream_retention: 'long' is not a duration"),
        ("[kafka.properties]\n'ssl.key.password' = 'hunter2'", "${env:NAME}"),
        ("\n\nlimits = = 1", "line 3"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_cause(tmp_path, text, message):
    with pytest.raises(UserError, match=rf"settings\.toml: .*{re.escape(message)}"):
        load(tmp_path, text)


def test_unlimited_is_one_of_the_values_of_a_rate(tmp_path):
    assert [load(tmp_path, f"polling.rate = {rate}").polling.rate for rate in ("2.5", "'unlimited'")] == [
        2.5,
        "unlimited",
    ]
