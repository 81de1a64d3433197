"""Faults that are planted in a simulator's workers, to show that its schedules and its checker can catch them."""

import asyncio
from dataclasses import replace
from functools import wraps

from ndnapp.base import clock, sealing
from ndnapp.base.errors import InputError, NdnappError
from ndnapp.call.caller.call import Call, State
from ndnapp.call.caller.sealer import Sealer
from ndnapp.call.conversation.transcript import MessageKind, Transcript
from ndnapp.call.messages import frames, statement
from ndnapp.call.messages.answer import make_answer
from ndnapp.call.messages.body import Body
from ndnapp.call.messages.exercise import Exercise
from ndnapp.call.office import office, ownership, review
from ndnapp.call.office.exercises import Exercises
from ndnapp.call.office.outgoing import Outgoing
from ndnapp.call.office.ownership import Standing
from ndnapp.call.office.ownership_news import OwnershipNews
from ndnapp.call.office.store import OfficeStore
from ndnapp.copss.agent import Agent
from ndnapp.copss.delivery.custody import Custody
from ndnapp.copss.publication import Reply
from ndnapp.copss.tree.subscribers import Subscribers
from ndnapp.geo.area import Area
from ndnapp.ledger import reports
from ndnapp.ledger.contract import Contract
from ndnapp.ledger.device import Device
from ndnapp.net.trust import Trust
from ndnapp.responder.commands import triage
from ndnapp.responder.commands.kit import COMMANDS
from ndnapp.testbed.scenario import dispatchers
from ndnapp.triage import victim
from ndnapp.triage.casebook import Casebook
from ndnapp.warning.station import Station


def _after(owner, name, change):
    """Has `change(result, *arguments)` give that function's result."""
    real = (owner if isinstance(owner, dict) else vars(owner))[name]
    changed = wraps(real)(lambda *each, **named: change(real(*each, **named), *each))
    owner.update({name: changed}) if isinstance(owner, dict) else setattr(owner, name, changed)


def closing_every_call_on_arrival():
    _after(office.Office, "_add", lambda call, self, *_: self.store.update(call, closed_at=clock.now()))


def showing_other_callers_messages():
    def with_the_others(own, self):
        return own + self._select("call != ? AND NOT outgoing", self._call)

    _after(Transcript, "whole_call", with_the_others)


def refusing_every_record_of_a_victim():
    def refuse(*_, **__):
        raise InputError("the record cannot be saved")

    Casebook.write = refuse


def leaving_red_victims_out_of_the_list():
    _after(
        COMMANDS,
        "victims",
        lambda found, *_: {"victims": [v for v in found["victims"] if v["category"] != "red"]},
    )


def sending_conversations_unencrypted():
    class Unsealed:
        seal_repeatably = unseal_repeatable = staticmethod(lambda _, frame: frame)

        def __getattr__(self, name):
            return getattr(sealing, name)

    frames.sealing = Unsealed()


def naming_the_office_beside_its_answer():
    def named(answer, identity, *_):
        return answer + identity.certificate.wire

    _after(office, "make_answer", named)
    check = Sealer.read_answer
    Sealer.read_answer = lambda self, wire: check(self, wire[: wire.rindex(b"\x06\xfd")])


def logging_the_place():
    _after(
        office.Office, "_announce", lambda _, __, call: office.log.info("a call at %s", call.body.location)
    )


def answering_before_the_commit():
    def on_attempt(self, form, opened):
        body, secret = Body.verified(opened.content), sealing.new_secret()
        if known := self.store.by_id(body.caller.call_id):
            return Reply(known.answer, opened.reply_seed)
        answer = make_answer(self._identity, self.service, body.caller, secret)
        row = (
            body,
            opened.content,
            form.name.lower(),
            statement.assess(body, self.trust, clock.now()),
            secret,
            answer,
        )
        asyncio.get_running_loop().call_later(
            0.5, lambda: self.store.by_id(row[0].caller.call_id) or self.store.add(*row)
        )
        return Reply(answer, opened.reply_seed)

    office.Office._on_attempt = on_attempt


def showing_a_received_call_as_read():
    Call.state = property(lambda self: State.READ if self.record.answer else State.QUEUED)


def verifying_every_place():
    _after(office, "assess", lambda found, *_: found._replace(verdict=statement.Verdict.VERIFIED))


def keeping_a_call_from_next_door():
    Area.contains = lambda *_: True


def owning_a_call_whoever_was_confirmed():
    ownership._confirmed = lambda call, confirmation, _: replace(
        call, standing=Standing.OWNED, epoch=max(call.epoch, confirmation.epoch)
    )


def leaving_calls_out_of_the_queue():
    _after(OfficeStore, "open_calls", lambda calls, _: calls[1:])


def never_standing_down():
    ownership._stood_down = lambda call, *_, **__: call


def never_telling_the_caller_of_a_close():
    append = Transcript.append
    Transcript.append = lambda self, kind, *rest, **named: (
        kind == MessageKind.CLOSE or append(self, kind, *rest, **named)
    )


def never_turning_to_the_backups():
    OwnershipNews.may_escalate = lambda *_: False


def rounding_the_place():
    _after(dispatchers, "call_fields", lambda fields, _: {**fields, "lat": round(fields["lat"], 3)})


def dropping_the_medical_note():
    _after(dispatchers, "call_fields", lambda fields, _: {**fields, "medical_note": ""})


def hiding_the_caller_s_last_message():
    def hidden(messages, self):
        heard = [each for each in messages if not each.outgoing and each.kind == MessageKind.TEXT]
        is_office = self._database.execute("SELECT 1 FROM sqlite_master WHERE name = 'office'").fetchone()
        return [each for each in messages if not is_office or each not in heard[-1:]]

    _after(Transcript, "whole_call", hidden)


def closing_before_the_last_message_is_shown():
    close, row = dispatchers.Dispatchers.close, dispatchers.Dispatchers._row

    def on_a_stale_screen(self, caller):
        _after(dispatchers.Dispatchers, "_row", lambda shown, *_: shown._replace(heard=shown.heard[:-1]))
        self._versions.clear()
        try:
            close(self, caller)
        finally:
            dispatchers.Dispatchers._row = row
            self._versions.clear()

    dispatchers.Dispatchers.close = on_a_stale_screen


def showing_messages_as_they_came():
    Transcript.whole_call = lambda self: self._select("call = ?", self._call)


def dawdling_before_the_first_attempt():
    find = Call._find_place

    async def later(self):
        await asyncio.sleep(4.5)
        return await find(self)

    Call._find_place = later


def never_offering_a_transfer():
    async def _transfer(*_):
        await asyncio.Event().wait()

    Outgoing._transfer = _transfer


def never_holding_a_call():
    Custody.keep = lambda *_: None


def showing_the_milder_of_two_assessments():
    victim.CATEGORIES = victim.CATEGORIES[::-1]


def hiding_a_conflict():
    _after(triage, "victim_summary", lambda fields, *_: {**fields, "conflict": []})


def showing_each_victim_s_record_twice_over():
    def doubled(detail, *_):
        return {**detail, "history": [{**detail["history"][0], "record": "another"}, *detail["history"]]}

    _after(COMMANDS, "victim", doubled)


def never_sharing_an_incident_s_keys():
    Device.share_keys = lambda *_: None


def forgetting_to_assign():
    COMMANDS["assign"] = wraps(COMMANDS["assign"])(lambda *_, **__: {})


def keeping_no_warning():
    async def ignore(*_):
        pass

    Station._on_delivery = ignore


def ignoring_revocations():
    Trust.learn_revocations = lambda *_: False


def failing_in_the_background():
    async def fail(_):
        await asyncio.sleep(20)
        raise KeyError("a bug")

    Agent._tidy = fail


def never_giving_the_alerts():
    def fail(*_, **__):
        raise NdnappError("it is not ready")

    COMMANDS["alerts"] = wraps(COMMANDS["alerts"])(fail)


def never_ending_a_subscription():
    Subscribers._end = lambda *_: None


def merging_a_real_fire_into_an_exercise_s():
    real = reports.is_same_incident
    reports.is_same_incident = lambda old, new: real(old, replace(new, exercise=old.exercise))


def exporting_an_exercise_s_calls_as_real():
    review.calls_of = lambda store, _: store.calls()


def taking_calls_of_any_exercise():
    class Anyone(Exercises):
        def get(self, exercise):
            return super().get(exercise) or Exercise(exercise, "", (), 0)

    office.Exercises = Anyone


def leaving_an_exercise_s_calls_open():
    Exercises.is_over = lambda *_: False


def leaving_an_exercise_s_incidents_open():
    Contract._end_with_exercise = lambda *_: None
