"""The one transition function of ownership."""

import itertools
import random

import pytest

from ndnapp.call.messages.confirmation import Confirmation
from ndnapp.call.messages.escalation import Claim, rank_of
from ndnapp.call.office import ownership
from ndnapp.call.office.ownership import Ownership, Standing, transition

KEYS = A, B, C = b"A" * 32, b"B" * 32, b"C" * 32


def after(news, key, call=Ownership()):  # noqa: B008
    for each in news:
        call = transition(call, each, key)
    return call


@pytest.mark.parametrize("seed", range(20))
def test_the_caller_s_last_choice_is_the_only_owner_in_whatever_order_and_however_often_news_comes(seed):
    rng = random.Random(seed)
    news = [Confirmation(epoch, rng.choice(KEYS)) for epoch in sorted(rng.sample(range(1, 9), 4))]
    for arrival in itertools.permutations(news):
        standings = {key: after([*arrival, *rng.choices(news, k=2)], key).standing for key in KEYS}
        assert [key for key in KEYS if standings[key] != Standing.STOOD_DOWN] == [news[-1].office_key]
        assert standings[news[-1].office_key] == Standing.OWNED


@pytest.mark.parametrize("taken_at", list(itertools.permutations([10, 20, 30])))
def test_of_offices_that_all_take_an_unseen_call_the_first_keeps_it(taken_at):
    unseen = {A: [Confirmation(1, A), ownership.Escalated(1, is_overdue=True)]}
    unseen |= {key: [ownership.OpenedAsUnseen(1)] for key in (B, C)}
    calls = {
        key: after([*unseen[key], ownership.Seen(at)], key) for key, at in zip(KEYS, taken_at, strict=True)
    }
    assert all(each.must_claim for each in calls.values())
    for claims in itertools.permutations(Claim(each.epoch, each.rank, key) for key, each in calls.items()):
        owners = [key for key in KEYS if after(claims, key, calls[key]).standing == Standing.OWNED]
        assert owners == [KEYS[taken_at.index(10)]]


def test_a_cancelled_offer_is_outbid_even_if_it_arrives_last():
    offering = after([Confirmation(1, A), ownership.Seen(5), ownership.TransferBegun("B")], A)
    back = transition(offering, ownership.TransferCancelled(), A)
    assert (back.standing, back.must_claim, back.rank) == (Standing.OWNED, True, rank_of(1, A))
    news = (
        ownership.Offered(offering.offer.epoch, "A", 6, is_first_sight=True),
        Claim(back.epoch, back.rank, A),
    )
    assert {after(each, B).standing for each in (news, news[::-1])} == {Standing.STOOD_DOWN}
    assert transition(back, ownership.TransferAccepted(offering.offer), A) == back
