"""Describes what msgspec writes for a type. No Python name is in the description, so a rename does not change it."""

from msgspec import NODEFAULT, inspect, json

_LISTS = (inspect.ListType, inspect.SetType, inspect.FrozenSetType, inspect.VarTupleType)
_RECORDS = (inspect.StructType, inspect.NamedTupleType, inspect.DataclassType, inspect.TypedDictType)


def describe(*types):
    """A numbered paragraph for each different record within the types, and then a line for each of the types."""
    records = {}
    lines = [f"stored: {_text(inspect.type_info(each), records, ())}\n" for each in types]
    return "".join([*(f"#{number} {text}\n" for text, number in records.items()), *lines])


def _text(node, records, within):
    def inner(part):
        return _text(part, records, within)

    if isinstance(node, inspect.Metadata):
        return inner(node.type)
    if isinstance(node, _RECORDS):
        if node.cls in within:
            return f"the record {within[::-1].index(node.cls)} levels up"
        return f"#{records.setdefault(_record(node, records, (*within, node.cls)), len(records) + 1)}"
    if isinstance(node, _LISTS):
        return f"[{inner(node.item_type)}, ...]"
    if isinstance(node, inspect.TupleType):
        return f"[{', '.join(map(inner, node.item_types))}]"
    if isinstance(node, inspect.DictType):
        return f"{{{inner(node.key_type)}: {inner(node.value_type)}}}"
    if isinstance(node, inspect.UnionType):
        return " | ".join(sorted(map(inner, sorted(node.types, key=lambda each: str(getattr(each, "tag", ""))))))
    if isinstance(node, inspect.LiteralType):
        return " | ".join(sorted(map(repr, node.values)))
    if isinstance(node, inspect.EnumType):
        return " | ".join(sorted(repr(member.value) for member in node.cls))
    if isinstance(node, inspect.CustomType):
        return "opaque"
    return type(node).__name__.removesuffix("Type").lower()


def _record(node, records, within):
    as_array = isinstance(node, inspect.NamedTupleType) or getattr(node, "array_like", False)
    head = ["array" if as_array else "object"]
    if isinstance(node, inspect.StructType):
        head += [f"{node.tag_field}={node.tag}"] if node.tag is not None else []
        head += [
            name for name in ("omit_defaults", "forbid_unknown_fields") if getattr(node.cls.__struct_config__, name)
        ]
    # An array stores no names. They are given all the same, or two fields of one type could swap places unnoticed.
    fields = [f"  {each.encode_name}: {_text(each.type, records, within)}{_default(each)}" for each in node.fields]
    return "\n".join([" ".join(head), *fields])


def _default(field):
    if field.required:
        return ""
    value = field.default if field.default_factory is NODEFAULT else field.default_factory()
    if value is NODEFAULT:
        return " = unset"
    # JSON would write an infinity as null.
    return f" = {value!r}" if isinstance(value, float) else f" = {json.encode(value, enc_hook=bytes).decode()}"
