"""Writes the TypeScript types of the dispatcher's routes: run `python -m tests.web.desk_types` after changing one."""

from collections import Counter
from types import SimpleNamespace

from ndnapp.call.office.store import OfficeStore
from ndnapp.credentials.bundle import Bundle
from ndnapp.web.dispatcher import DispatcherServer
from ndnapp.web.files import PAGES
from ndnapp.web.options import WebOptions
from tests.support import ROOT
from tests.web.route_types import Declarations

WRITTEN = PAGES / "dispatcher/routes.d.ts"
_HEADING = "// Generated from the server's signatures by tests/web/desk_types.py. Do not edit it.\n"


def generated():
    bundle, store = Bundle.load(ROOT / "tests/fixtures/0.2.0/A.bundle"), OfficeStore(None)
    server = DispatcherServer(WebOptions(port=None), None, bundle, store, SimpleNamespace(counters=Counter()))
    declarations = Declarations()
    routes = "".join(declarations.route(name, each.run) for name, each in sorted(server.routes.items()))
    store.close()
    named = "".join(f"  type {name} = {text};\n" for name, text in sorted(declarations.named.items()))
    return f"{_HEADING}declare namespace Desk {{\n{named}  type Routes = {{\n{routes}  }};\n}}\n"


if __name__ == "__main__":
    WRITTEN.write_text(generated())
