import base64
import os
import random

import pytest

from ndnapp.cli.common import warning_words
from ndnapp.warning.board import Board
from ndnapp.warning.parts import verify_part
from tests.support import IN_EAST, IN_POSTER
from tests.warning.test_warnings import NOW, SQUARE, cap, offices, signed  # noqa: F401

CLEAR = "<responseType>AllClear</responseType>"


def block(event, language, more="", category="Geo", urgency="Immediate", area=SQUARE):
    return (
        f"<info><language>{language}</language><category>{category}</category><event>{event}</event>{more}"
        f"<urgency>{urgency}</urgency><severity>Severe</severity><certainty>Likely</certainty>"
        f"<area><areaDesc>Coast</areaDesc>{area}</area></info>"
    )


def alert(*blocks, name="a", **header):
    text = cap(name, **header)
    return f"{text[: text.index('<info>')]}{''.join(blocks)}</alert>"


@pytest.fixture
def shown(offices):  # noqa: F811
    def show(*texts, language="en", place=IN_POSTER):
        board = Board(trust := (osaka := offices[0]["osaka"]).public.new_trust())
        for each in (part for text in texts for part in signed(osaka, text)):
            board.add(verify_part(each, trust))
        return board.in_force(NOW, place, language)

    return show


def events(warnings):
    return [each["event"] for each in warnings]


def test_an_all_clear_in_english_does_not_hide_an_evacuation_in_japanese(shown):
    text = alert(block("土砂", "ja"), block("洪水解除", "ja", CLEAR), block("Go home", "en", CLEAR))
    assert events(shown(text)) == ["土砂", "Go home"]
    assert events(shown(text, language="ja")) == ["土砂", "洪水解除"]


@pytest.mark.parametrize(
    "other",
    [
        [block("土砂", "ja", category="Met")],
        [block("土砂", "ja", "<responseType>Evacuate</responseType>")],
        [block("土砂", "ja", "<eventCode><valueName>JMA</valueName><value>3</value></eventCode>")],
        [block("土砂", "ja", area="<circle>34.49,135.31 9</circle>")],
        [block("洪水", "ja"), block("土砂", "ja")],
    ],
)
def test_a_block_that_may_be_no_translation_is_shown(shown, other):
    assert {"Flood", "土砂"} <= set(events(shown(alert(block("Flood", "en"), *other))))


def test_every_subject_reaches_every_reader(shown):
    chance, languages = random.Random(39), ["en", "ja", "ja-x-easy", "zh-Hans", "zh-Hant"]
    for _ in range(30):
        subjects = {each: chance.sample(languages, chance.randint(1, 4)) for each in ("Geo", "Met", "Fire")}
        blocks = [block(name, each, category=name) for name, some in subjects.items() for each in some]
        text = alert(*chance.sample(blocks, len(blocks)))
        assert sorted(events(shown(text, language=chance.choice(languages)))) == sorted(subjects)


def test_a_geocode_adds_to_a_circle(shown):
    area = "<circle>34.49,135.31 1</circle>"
    code = "<geocode><valueName>JIS</valueName><value>27366</value></geocode>"
    assert not shown(alert(block("Flood", "en", area=area)), place=IN_EAST)
    assert shown(alert(block("Flood", "en", area=area + code)), place=IN_EAST)


def test_embedded_sound_is_left_out_and_the_alert_goes(shown, caplog):
    sound = f"<derefUri>{base64.b64encode(os.urandom(3_000_000)).decode()}</derefUri>"
    resource = f"<resource><resourceDesc>Siren</resourceDesc>{sound}</resource>"
    assert events(shown(alert(block("Flood", "en", resource)))) == ["Flood"]
    assert "embedded Siren" in caplog.text


def test_a_cancellation_s_own_words_and_a_past_event_show_as_no_danger(shown):
    order, header = "<instruction>Leave</instruction>", {"name": "b", "kind": "Cancel", "replaces": "a"}
    first = alert(block("Flood", "en", order))
    assert shown(first, alert(block("Flood", "en", order), **header)) == []
    for why in (block("Flood", "en", f"{order}<description>An error</description>"), "<note>An error</note>"):
        (words,) = map(warning_words, shown(first, alert(why, **header)))
        assert words.startswith("CANCELLED from") and "An error" in words and "Leave" not in words
    (past,) = shown(alert(block("Earthquake", "en", urgency="Past")))
    assert past["all_clear"] and warning_words(past).startswith("PAST from")


def test_the_audience_and_the_sender_s_name_are_shown(shown):
    (one,) = shown(alert(block("Flood", "en", "<audience>Boats</audience><senderName>JMA</senderName>")))
    assert "For: Boats" in warning_words(one) and "Issued by: JMA" in warning_words(one)
