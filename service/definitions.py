"""A request's body as a `Definition`, with the options that its query's `#+` lines set and the body does not."""

from typing import Any

import msgspec
from msgspec import inspect

from sparqlwatch.connectors.config import check_keys, plain
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.locations import split_remote
from sparqlwatch.model.option_lines import FILES, option_lines, without_rivals
from sparqlwatch.service.schema import Definition

_DEFINITION = inspect.type_info(Definition)


def read_definition(body: Any) -> tuple[Definition, list[str]]:
    """With any warnings."""
    if not isinstance(body, dict) or not isinstance(body.get("query"), str):
        raise UserError('the body must be a JSON object with the text in "query"')
    fields = {name.replace("-", "_"): value for name, value in body.items() if value is not None}
    lines = option_lines(fields["query"])
    own = without_rivals(lines.values, {name for name, value in fields.items() if value or name not in FILES})
    if "stream" in own:
        own["stream"] = dict(split_remote(text) or (text, "") for text in own["stream"])
    fields |= own
    for name in FILES:
        documents = fields.get(name, [])
        if not isinstance(documents, list) or not all(isinstance(document, dict) for document in documents):
            raise UserError(f'{name}: the service reads no files; send [{{"name": "x.ttl", "content": "..."}}]')
    check_keys(fields, _DEFINITION)
    try:
        return msgspec.convert(fields, Definition), lines.warnings
    except msgspec.ValidationError as error:
        raise UserError(plain(error)) from None
