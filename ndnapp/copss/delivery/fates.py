"""The verbose log of what becomes of each publication.

No log, and no set of logs, may show which branch answered a call. So a reply is logged only at the node whose
own client awaits it. Conversations and carried replies, which pass only along that branch, are left out.
"""

import logging
from collections import OrderedDict
from collections.abc import Callable

from ndnapp.copss.publication import Publication
from ndnapp.copss.wire import KEY_ROOT, REPLY_ROOT
from ndnapp.net.link import Face, Link, Tunnel
from ndnapp.net.names import to_uri

log = logging.getLogger(__name__)
_SHOWN_BYTES, _MOST_AWAITED = 8, 4096


def _is_logged(publication: Publication) -> bool:
    return log.isEnabledFor(logging.DEBUG) and publication.descriptor[0] not in (KEY_ROOT, REPLY_ROOT)


def note(publication: Publication, fate: str) -> None:
    if _is_logged(publication):
        log.debug("%s %s %s", publication.digest[:_SHOWN_BYTES].hex(), to_uri(publication.descriptor), fate)


class Fates:
    """The lines that need to know a node's neighbours, and what its clients await."""

    def __init__(self, node_at: Callable[[Link], str | None]) -> None:
        self._node_at = node_at
        self._awaited: OrderedDict[bytes, Publication] = OrderedDict()

    def note_arrival(self, publication: Publication, fate: str, source: Link) -> None:
        if not _is_logged(publication):
            return
        if isinstance(source, Tunnel) and (node := self._node_at(source)):
            note(publication, f"{fate} from the node {node}")
            return
        where = "in a session" if isinstance(source, Tunnel) else "in this process"
        note(
            publication,
            f"{fate} from a client {f'on face {source.number}' if isinstance(source, Face) else where}",
        )
        if publication.reply_key:
            self._awaited[publication.id] = publication
            if len(self._awaited) > _MOST_AWAITED:
                self._awaited.popitem(last=False)

    def note_reply(self, publication: bytes, _: bytes) -> None:
        if answered := self._awaited.pop(publication, None):
            note(answered, "answered")
