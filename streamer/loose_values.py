"""Keys and values as people write them in options, files and calls, turned into a struct's own."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec.structs import FieldInfo

from streamer.errors import UserError, option, unknown


def matched(
    what: str, table: Mapping[str, Any], shape: type[msgspec.Struct]
) -> Iterator[tuple[FieldInfo, Any]]:
    """Each value with its field. Keys may be in any letter case, with hyphens or underscores."""
    fields, seen = _fields(shape), set()
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in fields:
            raise unknown(what, key, fields)
        if name in seen:
            raise UserError(f"The {what} {name!r} is given twice.")
        seen.add(name)
        yield fields[name], value


@cache
def _fields(shape: type[msgspec.Struct]) -> dict[str, FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(shape)}


_type_info = cache(msgspec.inspect.type_info)


def typed(field: FieldInfo, value: Any) -> Any:
    """The value of an annotated field, whose errors name it as an option."""
    name, info, value = field.name, _type_info(field.type.__origin__), _plain(value)
    kinds = info.types if isinstance(info, msgspec.inspect.UnionType) else (info,)
    if field.default == ():
        items = value if isinstance(value, list | tuple) else [value]
        value = [_as_text(item) for item in items]
    elif isinstance(kinds[0], msgspec.inspect.StrType):
        value = _as_text(value)
    elif _is_of_texts(kinds[0]) and isinstance(value, list):
        value = [_as_text(item) for item in value]
    elif isinstance(kinds[0], msgspec.inspect.LiteralType) and value is not None:
        choices = {str(choice).lower(): str(choice) for choice in kinds[0].values}
        spelled = str(value).strip().lower().replace("µ", "u").replace("μ", "u")
        if spelled not in choices:
            raise unknown(f"value for {option(name)}", str(value), choices.values())
        return choices[spelled]
    elif isinstance(value, str) and value.lower().startswith(("0x", "0b")):
        try:
            value = int(value, 0)
        except ValueError:
            raise UserError(f"{option(name)} cannot be {value!r}: it is not a number.") from None
    try:
        return msgspec.convert(value, field.type, strict=False)
    except msgspec.ValidationError as error:
        raise UserError(f"{option(name)} cannot be {value!r}: {error}.") from None


def _is_of_texts(kind: msgspec.inspect.Type) -> bool:
    return isinstance(kind, msgspec.inspect.TupleType) and isinstance(
        kind.item_types[0], msgspec.inspect.StrType
    )


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, without importing NumPy."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _as_text(value: Any) -> Any:
    """`channel = 3` means the same as `channel = "3"`."""
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value
