"""Ten faults that a model wrote from the promises in docs/simulation.md, without sight of the checker."""


def leaving_transferred_calls_unwatched():
    """Promise 1: a call transferred to an office with nobody at its desk never goes on to the backups."""
    from ndnapp.call.office.ownership_news import OwnershipNews

    real = OwnershipNews.may_escalate
    OwnershipNews.may_escalate = lambda self, call: real(self, call) and call.came_as != "transfer"


def never_asking_the_backups_for_a_page():
    """Promise 1: the node waits 1,000 times too long, so a page's call to a dead office reaches no other."""
    from dataclasses import replace

    from ndnapp.copss.order import Declaration
    from ndnapp.web import sealed_calls

    class Slowed:
        @staticmethod
        def from_bytes(data):
            declaration = Declaration.from_bytes(data)
            orders = [
                each if each.unless is None else replace(each, not_before=each.not_before * 1000)
                for each in declaration.orders
            ]
            return declaration._replace(orders=orders)

    sealed_calls.Declaration = Slowed


def showing_seen_calls_to_the_backups():
    """Promise 2: the office tells the watch that an open call which it saw in time is unseen, so the backups get it."""
    from ndnapp.call.messages import escalation
    from ndnapp.call.messages.confirmation import TAG_BYTES, receipt_seed
    from ndnapp.call.office.ownership_news import OwnershipNews
    from ndnapp.copss.publication import Reply

    real = OwnershipNews.on_question

    def on_question(self, content, reply_key):
        if (reply := real(self, content, reply_key)) is None:
            return None
        call = self._store.by_tag(content[:TAG_BYTES])
        epoch = escalation.labelled_epoch(content, call.body.caller)
        if not call.finished and call.escalated_epoch < call.epoch <= epoch:
            return Reply(escalation.IS_UNSEEN, receipt_seed(call.secret, call.body.caller.exchange_key))
        return reply

    OwnershipNews.on_question = on_question


def keeping_the_key_after_a_removal():
    """Promise 2 (security.md, "A removed member"): victims and chat are still sealed under the key that they hold."""
    from ndnapp.ledger.device import Device

    def current_epoch(self, incident):
        keys, exposed = self.keyring.keys_of(incident), self.ledger.exposed
        allowed = self._readers(incident) | incident.removed.keys()
        usable = (
            epoch
            for epoch, reports in reversed(incident.epochs.items())
            if epoch in keys
            and reports == incident.reports.keys()
            and (exposed[epoch] <= allowed or self.is_revoked)
        )
        return next(usable, None)

    Device.current_epoch = current_epoch


def leaving_photos_at_the_old_office():
    """Promise 3: a photo that one office acknowledged never reaches the next, though it still shows as received."""
    from itertools import islice

    from ndnapp.call.conversation.transcript import MessageKind, Transcript
    from ndnapp.call.office.handing import Handing

    def move_to(self, conversation):
        query = (
            "UPDATE messages SET conversation = ?, delivered = (delivered AND kind = ?), is_after_ack = 0 "
        )
        query += "WHERE call = ? AND outgoing"
        self._database.execute(query, (conversation, MessageKind.PHOTO, self._call))

    def only_the_words(self, call, records=Handing._records):
        return islice(records(self, call), 1)

    Transcript.move_to, Handing._records = move_to, only_the_words


def hiding_victims_recorded_by_a_removed_member():
    """Promise 3: victims whom someone recorded before hearing of their own removal vanish instead of being flagged."""
    from ndnapp.ledger.standing import Doubt, Standing

    real = Standing.doubt

    def doubt(self, entry, author):
        found = real(self, entry, author)
        return None if found == Doubt.LATE and author.name in self._incident.removed else found

    Standing.doubt = doubt


def marking_chat_read_on_delivery():
    """Promise 4: a responder's message shows as read as soon as it reaches a device that nobody has looked at."""
    from ndnapp.chat.messages import Chat

    real = Chat.acknowledge
    Chat.acknowledge = lambda self, incident, *, read: real(self, incident, read=True)


def ignoring_calls_from_a_wrong_clock():
    """Promise 5: an office silently takes a new call dated over ten minutes from its own clock for a replay."""
    from ndnapp.base import clock
    from ndnapp.call.messages.body import Body
    from ndnapp.call.office.office import Office

    real = Office._on_attempt

    def _on_attempt(self, form, opened):
        body = Body.verified(opened.content)
        if abs(clock.now() - body.made_at) > 600 and not self.store.by_id(body.caller.call_id):
            return None
        return real(self, form, opened)

    Office._on_attempt = _on_attempt


def cancelling_an_offices_other_warnings_too():
    """Promise 7: cancelling one public warning also takes down every other that its office had issued before."""
    from ndnapp.warning.board import Posted

    real = Posted.replaces

    def replaces(self, other):
        return real(self, other) or (
            self.alert.kind == "Cancel"
            and other.alert.kind != "Cancel"
            and self.alert.sender == other.alert.sender
            and self.parts[0].signer.holder == other.parts[0].signer.holder
            and other.alert.sent <= self.alert.sent
        )

    Posted.replaces = replaces


def cancelling_a_transfer_only_at_home():
    """Promise 7: a cancelled transfer is never taken back from the other office, so both own and work the call."""
    from dataclasses import replace

    from ndnapp.call.office import ownership

    def withdrawn(call, _):
        standing = ownership.Standing.OWNED if call.epoch else ownership.Standing.PROVISIONAL
        return replace(call, standing=standing, transfer_to=None)

    ownership._withdrawn = withdrawn
