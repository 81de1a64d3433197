"""Who may sign what: the deployment's one Light VerSec schema."""

from functools import cache, lru_cache
from typing import Any

from ndnapp.net.names import Name

# Roles are literals, because python-ndn ignores a key rule's constraint on a bound variable.
SCHEMA = """
#KEY: "KEY"/_/_/_
#root: "ndnapp"/deployment
#staffed: #root/"agency"/agency

#anchor: #root/#KEY
#agency: #staffed/#KEY <= #anchor
#office: #staffed/"office"/service/_/#KEY <= #agency
#node: #staffed/"node"/_/#KEY <= #agency
#carrier: #staffed/"carrier"/_/#KEY <= #agency
#warner: #staffed/"warner"/_/_/#KEY <= #agency
#staff: #staffed/"staff"/_/#KEY <= #agency
#keygen: #staffed/"keygen"/_/#KEY <= #agency
#guest: #staffed/"guest"/_/#KEY <= #staff

#entry: "log"/"entry" <= #staff | #keygen | #guest
#key_request: "incident"/"key-request" <= #staff
#revocations: "revocations" <= #anchor
#call_key: "call-key" <= #anchor
#hello: "copss"/"hello" <= #node
#session: "copss"/"session" <= #node
#relay: "copss"/"relay" <= #node
#subscribe: "copss"/"subscribe" <= #node | #office
#trace: "copss"/"trace" <= #node | #office
#census: "copss"/"census" <= #node | #office
#answer: "call"/"answer"/service <= #office
#transfer: "call"/"transfer"/service <= #office
#coverage: "call"/"coverage" <= #carrier
#warning: "warning" <= #warner
"""


@cache
def _checker() -> Any:
    from ndn.app_support import light_versec  # Slow to import, and a call is sent before it is needed.

    return light_versec.Checker(light_versec.compile_lvs(SCHEMA), {})


@lru_cache(maxsize=4096)
def may_sign(signer: Name, name: Name) -> bool:
    """Whether the certificate named `signer` may sign `name`."""
    return bool(signer and name and _checker().check(list(name), list(signer)))
