"""A function's signature as the declaration of a JSON request and its result."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, get_args, get_type_hints

import msgspec

from ndnapp.base.errors import InputError, NdnappError

Json: TypeAlias = dict[str, Any]
Number: TypeAlias = int | float  # As a float, 300 would be stored and shown as 300.0.


@cache
def request_type(function: Callable[..., object]) -> type[msgspec.Struct]:
    hints, fields = get_type_hints(function, include_extras=True), list[Any]()
    for each in list(inspect.signature(function).parameters.values())[1:]:
        if each.kind == each.VAR_KEYWORD:  # Unpack[a TypedDict of optional fields]
            fields += [
                (*field, None)
                for field in get_type_hints(get_args(hints[each.name])[0], include_extras=True).items()
            ]
        else:
            fields.append(
                (
                    each.name,
                    hints[each.name],
                    msgspec.NODEFAULT if each.default is each.empty else each.default,
                )
            )
    return msgspec.defstruct("Request", fields, kw_only=True, forbid_unknown_fields=True)


def checked_request(function: Callable[..., object], request: object) -> Json:
    """The arguments, after the first, that `request` gives. A null counts as left out."""
    given = {k: v for k, v in request.items() if v is not None} if isinstance(request, dict) else request
    try:
        return msgspec.structs.asdict(msgspec.convert(given, request_type(function)))
    except msgspec.ValidationError as error:
        raise InputError(f"the request is malformed: {error}", code="malformed") from None


def checked_result(function: Callable[..., object], result: Any) -> Any:
    try:
        msgspec.convert(result, get_type_hints(function)["return"])
    except msgspec.ValidationError as error:
        raise NdnappError(f"the answer is not this release's; restart what gave it ({error})") from None
    return result
