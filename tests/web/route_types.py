"""Writes the TypeScript types of the caller's routes from their Python signatures.

After changing a route, run `python -m tests.web.route_types`. tsc then finds each use of it that no longer fits.
"""

import json
from typing import get_type_hints

from msgspec import inspect as types

from ndnapp.base.typed import request_type
from ndnapp.credentials.bundle import Bundle
from ndnapp.net.connection import Connection
from ndnapp.web.caller import CallerServer
from ndnapp.web.files import PAGES
from ndnapp.web.options import WebOptions
from tests.support import ROOT

WRITTEN = PAGES / "common/routes.d.ts"
_HEADING = "// Generated from the servers' signatures by tests/web/route_types.py. Do not edit it.\n"
_PLAIN = {
    types.AnyType: "unknown",
    types.NoneType: "null",
    types.BoolType: "boolean",
    types.IntType: "number",
    types.FloatType: "number",
    types.StrType: "string",
}


class Declarations:
    def __init__(self):
        self.named = {}

    def fields(self, fields, is_request=False):
        """In a request, a null counts as left out."""

        def field(each):
            kind = self.of(each.type)
            lacks_null = is_request and not each.required and not kind.endswith("null")
            return f"{each.name}{'' if each.required else '?'}: {kind}{' | null' * lacks_null}"

        return f"{{ {'; '.join(map(field, fields))} }}" if fields else "Record<string, never>"

    def of(self, kind):
        match kind:
            case types.Metadata():
                return self.of(kind.type)
            case types.UnionType():
                return _either(map(self.of, kind.types))
            case types.LiteralType():
                return _either(map(json.dumps, kind.values))
            case types.ListType() | types.VarTupleType():
                return f"Array<{self.of(kind.item_type)}>"
            case types.TupleType():
                return f"[{', '.join(map(self.of, kind.item_types))}]"
            case types.DictType():
                return f"Record<string, {self.of(kind.value_type)}>"
            case types.TypedDictType():
                text = self.fields(sorted(kind.fields, key=lambda each: each.name))
                name = kind.cls.__name__
                assert self.named.setdefault(name, text) == text, f"two types are called {name}"
                return name
        return _PLAIN[type(kind)]

    def route(self, name, run):
        request = self.fields(types.type_info(request_type(run)).fields, is_request=True)
        return f"    {name}: [{request}, {self.of(types.type_info(get_type_hints(run)['return']))}];\n"


def _either(kinds):
    return " | ".join(dict.fromkeys(kinds))


def generated():
    bundle = Bundle.load(ROOT / "tests/fixtures/0.2.0/r.bundle")
    server = CallerServer(WebOptions(port=None), Connection("unix:///nowhere"), None, bundle, None)
    declarations = Declarations()
    routes = "".join(declarations.route(name, each.run) for name, each in sorted(server.routes.items()))
    server.database.close()
    named = "".join(f"  type {name} = {text};\n" for name, text in sorted(declarations.named.items()))
    return f"{_HEADING}declare namespace Routes {{\n{named}  type Caller = {{\n{routes}  }};\n}}\n"


if __name__ == "__main__":
    WRITTEN.write_text(generated())
