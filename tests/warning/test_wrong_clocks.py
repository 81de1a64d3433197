"""Warnings where the reader's clock, or the writer's, is wrong."""

import re
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from ndnapp.base import clock
from ndnapp.warning.board import Board
from ndnapp.warning.parts import verify_part
from ndnapp.warning.timing import time_to_write
from tests.faked_clocks import DAY, YEAR
from tests.support import IN_POSTER
from tests.warning.test_warnings import NOW, cap, offices, signed  # noqa: F401

ALL_CLEAR = "<responseType>AllClear</responseType>"


def moved(text, seconds):
    def shift(found):
        return datetime.fromtimestamp(datetime.fromisoformat(found[0]).timestamp() + seconds, UTC).isoformat()

    return re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", shift, text)


class Reader:
    def __init__(self, office, starts_at):
        self.office, self.starts_at, self.elapsed = office, starts_at, 0
        self.board = Board(trust := office.public.new_trust())
        self.trust = trust

    def hear(self, *texts):
        for part in (each for text in texts for each in signed(self.office, text)):
            self.board.add(verify_part(part, self.trust))

    def shown(self):
        self.board.forget(self.board.lapsed(clock.now()))
        return [(e["event"], e["may_be_out_of_date"]) for e in self.board.in_force(clock.now(), IN_POSTER)]


@pytest.fixture
def reader_at(offices):  # noqa: F811
    @contextmanager
    def reader_at(moment):
        reader = Reader(offices[0]["japan"], moment)
        token = clock.handed.set(
            clock.Clock(lambda: reader.starts_at + reader.elapsed, lambda: reader.elapsed)
        )
        try:
            yield reader
        finally:
            clock.handed.reset(token)

    return reader_at


@pytest.mark.parametrize("behind", [50 * YEAR, 2 * DAY, 7200])
def test_a_reader_who_is_behind_sees_it_for_its_own_length_and_not_again(reader_at, behind):
    with reader_at(NOW - behind) as reader:
        reader.hear(cap("a"))
        assert reader.shown() == [("Tsunami a", True)]
        assert reader.board.in_force(clock.now(), None)[0]["sent"] == pytest.approx(NOW, abs=1)
        for reader.elapsed in (3601, behind + 60):
            assert reader.shown() == []


def test_a_reader_who_is_ahead_sees_it_only_if_its_node_disagrees(reader_at):
    with reader_at(NOW + YEAR) as reader:
        reader.trust.time.hear("its node", NOW)
        reader.hear(cap("a"))
        assert reader.shown() == [("Tsunami a", True)]
        reader.trust.time.hear("its node", NOW + YEAR)
        assert reader.shown() == [] and not reader.board.parts


def test_setting_the_clock_ends_the_doubt(reader_at):
    with reader_at(60) as reader:
        reader.hear(cap("a"), moved(cap("old"), -DAY / 2))
        assert len(reader.shown()) == 2
        reader.starts_at = NOW
        assert reader.shown() == [("Tsunami a", False)]


def test_an_office_that_has_lost_the_time_writes_a_warning_with_no_date(reader_at):
    with reader_at(60) as writer:
        text = moved(cap("a"), time_to_write(writer.trust.time) - NOW)
    with reader_at(time.time()) as reader:
        reader.hear(text)
        assert reader.shown() == [("Tsunami a", True)]
        assert reader.board.in_force(clock.now(), None)[0]["sent"] is None
        reader.elapsed = 3601
        assert reader.shown() == [] and reader.board.parts  # Kept, so that a replay is known.


@pytest.mark.parametrize("now", [60, NOW], ids=["in 1970", "right"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "old",
    [cap("x", "Update", "a", more=ALL_CLEAR), cap("x", "Cancel", "a"), cap("a", more=ALL_CLEAR)],
    ids=["update", "cancellation", "same identifier"],
)
def test_an_old_all_clear_never_hides_a_later_warning(reader_at, now, order, old):
    with reader_at(now) as reader:
        reader.hear(*[moved(old, -2 * DAY), cap("a")][::order])
        assert reader.shown() == [("Tsunami a", now != NOW)]


def test_a_later_all_clear_is_shown_in_doubt_too(reader_at):
    with reader_at(60) as reader:
        reader.hear(cap("a"), moved(cap("x", "Update", "a", more=ALL_CLEAR), 600))
        assert reader.shown() == [("Tsunami x", True)]
