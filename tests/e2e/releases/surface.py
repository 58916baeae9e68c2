"""The public surface that docs/api.md names, as one line for each thing that a user's program may rely on."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import msgspec
import typer

from sparqlwatch.cli.main import app
from sparqlwatch.model.events import Event
from sparqlwatch.model.reports import Channel, DeadLetter
from sparqlwatch.model.settings import KafkaSettings, Settings
from sparqlwatch.model.topics import stream_topic
from sparqlwatch.service.api import create_app

_PYTHON = {
    "service": "Client Update ServiceError",
    "service.fold": "Result OutOfStep",
    "datasets.companies": "Companies",
    "datasets.monarch": "template TEMPLATES Template",
    "datasets.events": "events subscription PathEvent",
}
_PROGRAMS = ("jobs.main", "jobs.distribution", "datasets.lubm", "datasets.aarhus")


def lines():
    return {
        *_commands(typer.main.get_command(app), "sparqlwatch"),
        *_programs(),
        *_routes(),
        *_record("setting", Settings),
        *_record("event", Event),
        *_record("dead letter", DeadLetter),
        *_python(),
        *_named_in_source(),
        f"topic {KafkaSettings().topic(Channel.CHANGES)}",
        f"topic {KafkaSettings().topic(Channel.DEAD_LETTERS)}",
        f"topic {stream_topic('http://example.org/readings')}",
    }


def _commands(command, name):
    required = [parameter.name for parameter in command.params if parameter.required]
    yield f"command {name} requires {len(required)} arguments"
    for parameter in command.params:
        if parameter.param_type_name == "option" and not parameter.hidden:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"command {name} {flag}"
                yield from (
                    f"command {name} {flag} {choice}" for choice in _choices(parameter.type_descriptor.annotation)
                )
    for child, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {child}")


def _choices(annotation):
    if isinstance(annotation, str):
        return [annotation]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


def _programs():
    for module in _PROGRAMS:
        usage = subprocess.check_output([sys.executable, "-P", "-m", f"sparqlwatch.{module}", "--help"], text=True)
        yield from (f"program {module} {flag}" for flag in re.findall(r"\[(--?[a-z-]+)", usage))


def _routes():
    document = create_app(SimpleNamespace(access=None)).openapi()
    schemas = document["components"]["schemas"]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                yield from _fields(f"{route} {parameter['in']} {parameter['name']}", parameter["schema"], schemas)
            for place, body in {"takes": operation.get("requestBody", {}), **operation["responses"]}.items():
                yield f"{route} {place}"
                for media_type, content in body.get("content", {}).items():
                    schema = content.get("schema", {})
                    # The fields of events are listed once, by themselves.
                    yield from _fields(
                        f"{route} {place} {media_type}", {} if "event" in media_type else schema, schemas
                    )


def _record(name, kind):
    [schema], schemas = msgspec.json.schema_components([kind])
    return _fields(name, schema, schemas)


def _fields(name, schema, schemas):
    """Each field by its path, with the values that it may take if they are few."""
    yield name
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    yield from (f"{name} = {value}" for value in schema.get("enum", ()))
    for field, inner in schema.get("properties", {}).items():
        yield from _fields(f"{name} .{field}", inner, schemas)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _fields(name, inner, schemas)


def _python():
    for module, names in _PYTHON.items():
        for name in names.split():
            value, path = getattr(importlib.import_module(f"sparqlwatch.{module}"), name), f"python {module}.{name}"
            yield from _signature(path, value)
            if inspect.isclass(value):
                members = {*vars(value), *inspect.get_annotations(value), *_attributes(value)}
                for member in (member for member in members if not member.startswith("_")):
                    yield from _signature(f"{path}.{member}", getattr(value, member, None))


def _attributes(kind):
    return re.findall(r"\bself\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(kind))


def _signature(path, value):
    yield path
    if inspect.isfunction(function := value.__init__ if inspect.isclass(value) else value):
        parameters = inspect.signature(function).parameters.values()
        required = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        yield f"{path} requires ({', '.join(required)})"
        for place, parameter in enumerate(parameters):
            positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            yield f"{path} takes {parameter.name}" + (f" at {place}" if positional else "")


def _named_in_source():
    """Flink shows a metric only once it has been counted, so the names are read from the calls that count them."""
    root = Path(inspect.getfile(Settings)).parents[1]
    for file in (file for marker in root.glob("*/py.typed") for file in marker.parent.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            match node:
                case ast.Call(ast.Attribute(attr="count" | "gauge" | "counter"), [ast.Constant(str(name)), *_]) | (
                    ast.Subscript(ast.Attribute(attr="metrics"), ast.Constant(str(name)))
                ) if file.is_relative_to(root / "operators") and name.isidentifier():
                    yield f"metric {name}"
                case ast.Constant(str(name)) if re.fullmatch("SPARQLWATCH_[A-Z_]+", name):
                    yield f"variable {name}"
