"""A first pass over a document, by its kind's schema, before any value is validated.

Pydantic validates a list's items before its length, and keeps a record of each fault, so a long
list of wrong items would take a thousand times its size in memory.
"""

import functools
import itertools
from typing import Any

from pydantic import BaseModel

from freshframe.resources.documents import shown_key

NO_SPACE = "put a space after the colon"
_MOST_UNKNOWN_FIELDS = 4
"""Of one mapping. One is enough to refuse the document."""
_MOST_ITEMS = 1024
"""Where the schema sets no limit."""

_Schema = dict[str, Any]


def outlined(document: dict[Any, Any], kind: type[BaseModel]) -> Any:
    """`document` without the known fields that have no value, which the API server drops too.

    Raises ValueError for a list or mapping that is too long, or a name that lacks its value.
    """
    schema = _schema_of(kind)

    def walk(value: Any, given: _Schema, place: str) -> Any:
        if not isinstance(value, dict | list):
            return value
        own = given.get("anyOf", [given])[0]  # any other is null
        own = schema["$defs"][own["$ref"].rpartition("/")[2]] if "$ref" in own else own
        if own.get("type") != ("array" if isinstance(value, list) else "object"):
            return value
        if isinstance(value, dict) and (fields := own.get("properties")):
            unknown = ((key, item) for key, item in value.items() if key not in fields)
            return {
                key: walk(item, fields[key], f"{place}.{key}")
                for key, item in value.items()
                if key in fields and item is not None
            } | dict(itertools.islice(unknown, _MOST_UNKNOWN_FIELDS))
        if len(value) > (most := own.get("maxItems", own.get("maxProperties", _MOST_ITEMS))):
            raise ValueError(f"{place[1:]}: must have at most {most} items, not {len(value)}")
        if isinstance(value, list):
            return [walk(item, own["items"], f"{place}[{n}]") for n, item in enumerate(value)]
        _check_values(value, place[1:])
        return value

    return walk(document, schema, "")


def _check_values(names: dict[Any, Any], place: str) -> None:
    """Such a key may be the end of a password that holds a comma, so it is not shown."""
    for number, (key, value) in enumerate(names.items(), 1):
        if value is None and (shown := shown_key(key)).endswith(":***"):
            raise ValueError(f"{place}.{shown}: has no value; {NO_SPACE}")
        if value is None:
            advice = "give it one, and put a value with a comma in quotes"
            raise ValueError(f"{place}: key number {number} has no value; {advice}")


@functools.cache
def _schema_of(kind: type[BaseModel]) -> _Schema:
    return kind.model_json_schema()
