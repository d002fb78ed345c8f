"""The AsyncAPI 3 document, from the structs. `make asyncapi` writes it to schemas/asyncapi.yaml."""

from typing import Any

import msgspec

from cierre_schemas.topics import DEFAULT_PREFIX, INPUT_TOPICS, OUTPUT_TOPICS, TOPIC_OF

INTERFACE_VERSION = "1.4.0"


def _as_draft_7(schema: Any, numbers: bool) -> Any:
    """msgspec writes JSON Schema 2020-12, and AsyncAPI reads draft 7. Inputs also take decimals as numbers."""
    if isinstance(schema, list):
        return [_as_draft_7(each, numbers) for each in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: _as_draft_7(value, numbers) for key, value in schema.items()}
    if "prefixItems" in schema:
        schema["items"] = schema.pop("prefixItems")
    if numbers and schema.get("format") == "decimal":
        schema["type"] = ["string", "number"]
    return schema


def document() -> dict[str, Any]:
    schemas: dict[str, Any] = {}
    for topics, numbers in ((INPUT_TOPICS, True), (OUTPUT_TOPICS, False)):
        shapes = [shape for each in topics.values() for shape in each]
        _, components = msgspec.json.schema_components(shapes, ref_template="#/components/schemas/{name}")
        schemas |= _as_draft_7(msgspec.json.decode(msgspec.json.encode(components)), numbers)
    key = {"kafka": {"key": {"type": "string", "description": "The underlying, placed with murmur2."}}}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Cierre",
            "version": INTERFACE_VERSION,
            "description": "Generated from cierre_schemas. Subscribe with isolation.level=read_committed.",
        },
        "defaultContentType": "application/json",
        "channels": {
            topic: {
                "address": f"{{prefix}}.{topic}",
                "parameters": {"prefix": {"default": DEFAULT_PREFIX}},
                "messages": {
                    shape.__name__: {"$ref": f"#/components/messages/{shape.__name__}"}
                    for shape, own in TOPIC_OF.items()
                    if own == topic
                },
            }
            for topic in (*INPUT_TOPICS, *OUTPUT_TOPICS)
        },
        "operations": {
            f"{action}-{topic}": {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
            for action, names in (("receive", INPUT_TOPICS), ("send", OUTPUT_TOPICS))
            for topic in names
        },
        "components": {
            "messages": {
                shape.__name__: {"payload": {"$ref": f"#/components/schemas/{shape.__name__}"}}
                | ({} if topic == "market" else {"bindings": key})
                for shape, topic in TOPIC_OF.items()
            },
            "schemas": schemas,
        },
    }
