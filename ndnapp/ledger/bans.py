"""Cards and phones that have been withdrawn. A site reads these with no member's key."""

from contextlib import suppress
from typing import NamedTuple

from ndnapp.base.storage import from_text
from ndnapp.credentials.notices import Notice
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.incident import Act, Staff
from ndnapp.log.entry import DIRECTORY
from ndnapp.log.logs import Logs

WITHDRAW, RESTORE = "withdraw", "restore"


class Ban(NamedTuple):
    act: Act
    is_sign_out: bool  # The phone's owner gave it up, so there is nothing to put right.

    @property
    def id(self) -> str:
        return self.act.entry.hash.hex()


class Bans:
    def __init__(self, logs: Logs) -> None:
        self._logs, self._read_so_far = logs, 0
        self._bans: dict[tuple[str, str], list[Ban]] = {}  # By the member, and the id of the card or phone.
        self._restores: dict[str, list[Act]] = {}  # By the ban that each undoes.
        self._revoked_at: dict[bytes, int] = {}

    def _catch_up(self) -> None:
        new = self._logs.graph.logs[DIRECTORY][self._read_so_far :]
        self._read_so_far += len(new)
        for entry in (each for each in new if not each.epoch):
            fields = Fields.decode(entry.payload)
            if fields.values.get("verb") in (WITHDRAW, RESTORE, "notice"):
                with suppress(ValueError):
                    self._take(Act(entry, Staff.of(self._logs.author(entry)), fields))

    def _take(self, act: Act) -> None:
        if act.verb == "notice":
            notice = Notice.verified(
                self._logs.trust.anchor, from_text(act.fields.text("signed", limit=8000))
            )
            self._revoked_at |= dict.fromkeys(notice.devices, notice.at)
        elif act.verb == RESTORE:
            if act.author.role == "commander":
                self._restores.setdefault(act.fields.text("undoes"), []).append(act)
        elif (name := act.fields.text("staff")) == act.author.name or act.author.role == "commander":
            for each in act.fields.texts("ids"):
                self._bans.setdefault((name, each), []).append(Ban(act, act.fields.flag("signed_out")))

    def _stands(self, name: str, ban: Ban) -> bool:
        """Whoever has a commander's lost phone must not be able to let that phone back in."""
        written_at = ban.act.entry.written_at
        return written_at <= self._revoked_at.get(ban.act.device, written_at) and not any(
            each.author.name != name and each.device not in self._revoked_at
            for each in self._restores.get(ban.id, ())
        )

    def has_notice_of(self, device: bytes) -> bool:
        """Whether the centre has said, in the log, that it is revoked."""
        self._catch_up()
        return device in self._revoked_at

    def on(self, name: str, *ids: str) -> list[Ban]:
        """Those that stand against any of this member's cards or phones."""
        self._catch_up()
        found = (ban for each in ids for ban in self._bans.get((name, each), ()))
        return [each for each in found if self._stands(name, each)]
