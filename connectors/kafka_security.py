"""One set of Java-style client properties, for both Flink's Kafka connector and kafka-python.

Secrets are looked up here, in the process that connects, so settings only ever hold references to them.
"""

import re
import ssl
import tempfile
from pathlib import Path
from typing import Any

from sparqlwatch.connectors.references import expand
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import KafkaSettings

_PROPERTY = re.compile(r"([^\s=:]+)\s*[=:]?\s*(.*)")
_JAAS_OPTION = re.compile(r"""(\w+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;]+))""")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")


def java_properties(settings: KafkaSettings) -> dict[str, str]:
    """The properties file overlaid with `properties`, and each `${env:NAME}` and `${file:PATH}` replaced."""
    properties = _read_properties(settings.properties_file) if settings.properties_file else {}
    return {name: expand(value, "a Kafka property") for name, value in (properties | settings.properties).items()}


def python_options(settings: KafkaSettings) -> dict[str, Any]:
    """The SASL and TLS properties as options of kafka-python. Other properties are for Flink alone."""
    properties = java_properties(settings)
    protocol = properties.get("security.protocol", "PLAINTEXT").upper()
    if protocol not in ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"):
        raise UserError(f"security.protocol is {protocol!r}: use PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL")
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.startswith("SASL"):
        options |= _sasl(properties)
    if protocol.endswith("SSL"):
        try:
            options["ssl_context"] = _tls(properties)
        except OSError as error:
            raise UserError(f"cannot load the TLS certificates for Kafka: {error}") from None
    return options


def _sasl(properties: dict[str, str]) -> dict[str, str]:
    mechanism = properties.get("sasl.mechanism", "GSSAPI")
    if mechanism == "GSSAPI":
        service = properties.get("sasl.kerberos.service.name", "kafka")
        return {"sasl_mechanism": mechanism, "sasl_kerberos_service_name": service}
    if mechanism not in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"):
        raise UserError(f"sasl.mechanism is {mechanism!r}: use PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or GSSAPI")
    found = _JAAS_OPTION.findall(properties.get("sasl.jaas.config", ""))
    login = {name: _unescape("".join(values)) for name, *values in found}
    if "username" not in login or "password" not in login:
        raise UserError(f"sasl.mechanism {mechanism} needs a sasl.jaas.config with a username and a password")
    return {
        "sasl_mechanism": mechanism,
        "sasl_plain_username": login["username"],
        "sasl_plain_password": login["password"],
    }


def _tls(properties: dict[str, str]) -> ssl.SSLContext:
    for store in ("truststore", "keystore"):
        if f"ssl.{store}.location" in properties and properties.get(f"ssl.{store}.type") != "PEM":
            raise UserError(f"ssl.{store}.type must be PEM, the one format that both Java and Python read")
    context = ssl.create_default_context(
        cafile=properties.get("ssl.truststore.location"), cadata=properties.get("ssl.truststore.certificates")
    )
    context.check_hostname = properties.get("ssl.endpoint.identification.algorithm") != ""
    password = properties.get("ssl.key.password", "")
    if location := properties.get("ssl.keystore.location"):
        context.load_cert_chain(location, password=password)
    elif key := properties.get("ssl.keystore.key"):
        with tempfile.NamedTemporaryFile("w") as store_file:
            print(key, properties.get("ssl.keystore.certificate.chain", ""), sep="\n", file=store_file, flush=True)
            context.load_cert_chain(store_file.name, password=password)
    return context


def _read_properties(path: str) -> dict[str, str]:
    lines = (line.strip() for line in re.sub(r"\\\r?\n\s*", "", _read(path)).splitlines())
    found = (_PROPERTY.match(line) for line in lines if not line.startswith(("#", "!")))
    return {match[1]: _unescape(match[2]) for match in found if match}


def _read(path: str) -> str:
    try:
        return Path(path).read_text("utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise UserError(f"cannot read {path}: {error}") from None


def _unescape(text: str) -> str:
    def replace(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else {"n": "\n", "t": "\t", "r": "\r"}.get(code, code)

    return _ESCAPE.sub(replace, text)
