"""The rules, held against a second statement of them as plain code."""

import itertools
import json
import os
import pty
import subprocess

import pytest

from ndnapp.base.errors import InputError
from ndnapp.emulator.processes import NDNAPP
from ndnapp.triage.answers import QUESTIONS
from ndnapp.triage.protocols import PROTOCOLS, assess
from tests.support import ndnapp

NUMBERS = {
    "rr": [1, 5, 6, 9, 10, 11, 12, 14, 15, 23, 24, 29, 30, 31, 45, 46],
    "hr": [0, 99, 100, 120, 121],
    "gcs": [3, 4, 5, 6, 8, 9, 12, 13, 15],
    "sbp": [0, 1, 49, 50, 75, 76, 89, 90],
}


def adult(a, is_abnormal, ending):
    if a["walks"]:
        return "green", 1
    if not a["breathing"]:
        return ("red" if a["breathes_after_airway"] else "black"), 2
    return ("red", 3) if is_abnormal(a["rr"]) else ending(a)


def start_ending(a):
    return ("red", 4) if not a["pulse"] else ("yellow" if a["obeys"] else "red", 5)


def jumpstart(a):
    if not a["infant"] and a["walks"]:
        return "green", 1
    if not a["breathing"]:
        return (
            "red" if a["breathes_after_airway"] or (a["pulse"] and a["breathes_after_breaths"]) else "black"
        ), 2
    if not 15 <= a["rr"] <= 45:
        return "red", 3
    if not a["pulse"]:
        return "red", 4
    if a["avpu"] in ("posturing", "unresponsive"):
        return "red", 5
    return ("green" if a["infant"] and not a["visible_injury"] else "yellow"), 5


def salt(a):
    if not a["breathing"]:
        return "black", 1
    if not a["obeys"] or not a["pulse"] or a["distress"] or a["bleeding"]:
        return ("red" if a["survivable"] else "grey"), 2
    return ("green" if a["minor"] else "yellow"), 3


def tst(a):
    if a["walks"]:
        return "green", 1
    if a["bleeding"]:
        return "red", 2
    if a["talks"]:
        return ("red" if a["penetrating"] else "yellow"), 3
    return "red", 4


def mitt(a):
    if a["bleeding"]:
        return "red", 1
    if a["walks"]:
        return "green", 2
    if not a["responds"] and not a["breathing"]:
        return ("red" if a["water_or_smoke"] and a["breathes_after_breaths"] else "black"), 3
    is_red = not a["responds"] or a["toddler"] or not 12 <= a["rr"] <= 23 or a["hr"] >= 100
    return ("red" if is_red else "yellow"), 4


def rts_score(a):
    bands = {
        "gcs": [(3, 3), (4, 5), (6, 8), (9, 12), (13, 15)],
        "sbp": [(0, 0), (1, 49), (50, 75), (76, 89), (90, 999)],
        "rr": [(0, 0), (1, 5), (6, 9), (30, 999), (10, 29)],
    }
    return sum(
        code for name in bands for code, (low, high) in enumerate(bands[name]) if low <= a[name] <= high
    )


REFERENCE = {
    "start": lambda a: adult(a, lambda rr: rr > 30, start_ending),
    "start-jp": lambda a: adult(a, lambda rr: rr >= 30 or rr <= 9, start_ending),
    "sieve": lambda a: adult(
        a, lambda rr: rr >= 30 or rr < 10, lambda a: ("red" if a["hr"] > 120 else "yellow", 4)
    ),
    "jumpstart": jumpstart,
    "tst": tst,
    "mitt": mitt,
    "salt": salt,
    "rts": lambda a: ({12: "green", 11: "yellow"}.get(rts_score(a), "red"), 1),
}


def paths(protocol, answers):
    result = assess(protocol, answers, ask_all=True)
    if not result.next:
        yield result
        return
    assert result.category is None and result.next not in answers
    for value in NUMBERS.get(result.next) or QUESTIONS[result.next].choices:
        yield from paths(protocol, {**answers, result.next: value})


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_path_ends_where_the_chart_does(protocol):
    results = list(paths(protocol, {}))
    for result in results:
        # The reference raises KeyError if the chart needs an answer that was never asked for.
        answers = {
            name: {"yes": True, "no": False}.get(value, value) for name, value in result.answers.items()
        }
        assert (result.category, result.step) == REFERENCE[protocol](answers), answers
    assert {(r.step, r.category) for r in results} == {(r.step, r.category) for r in PROTOCOLS[protocol]}


def test_every_trauma_score():
    for gcs, sbp, rr in itertools.product(NUMBERS["gcs"], NUMBERS["sbp"], [0, *NUMBERS["rr"]]):
        answers = {"gcs": gcs, "sbp": sbp, "rr": rr}
        assert assess("rts", answers).score == rts_score(answers)
    assert assess("rts", {"gcs": 3, "sbp": 0, "rr": 0}).category == "red"


@pytest.mark.parametrize(
    ("protocol", "typed", "expected"),
    [
        ("start", "walks=no rr=20 crt=2 obeys=yes", "yellow"),
        ("start", "walks=no rr=20 crt=2.1", "red"),
        ("start-jp", "walks=no rr=20 crt=2 obeys=yes", "yellow"),
        ("start", "walks=no rr=20 pulse=yes crt=3", "red"),
        ("start", "walks=no rr=20 pulse=no crt=1", "red"),
        ("start", "walks=no rr=20", "next pulse"),
        ("start", "walks=no rr=0", "next breathes_after_airway"),
        ("start", "rr=40", "next walks"),
        ("start", "walks=no breathing=no breathes_after_airway=yes rr=12", "red"),
        ("jumpstart", "walks=yes", "green"),
        ("jumpstart", "walks=yes infant=yes", "next breathing"),
        ("jumpstart", "walks=no rr=0 breathes_after_airway=no", "next pulse"),
        ("salt", "rr=20 bleeding=yes", "next survivable"),
        ("salt", "rr=20 obeys=yes pulse=yes distress=no minor=yes", "next bleeding"),
        ("salt", "breathing=no breathes_after_airway=yes", "next obeys"),
        ("SALT", "breathing=N", "black"),
    ],
)
def test_answers_given_out_of_turn(protocol, typed, expected):
    result = assess(protocol, dict(pair.split("=") for pair in typed.split()))
    assert (result.category or f"next {result.next}") == expected


def test_start_warns_below_ten_breaths():
    assert [len(assess("start", {"walks": "no", "rr": rr}).warnings) for rr in (9, 10)] == [1, 0]


@pytest.mark.parametrize(
    ("protocol", "answers", "cause"),
    [
        ("start", {"rr": -1}, "impossible"),
        ("start", {"walks": "yes", "rr": 400}, "impossible"),
        ("start", {"rr": "nan"}, "not a decimal"),
        ("start", {"walks": "maybe"}, "choose from yes, no"),
        ("start", {"walk": "yes"}, "is no answer"),
        ("start", {"breathing": "no", "rr": 20}, "contradict"),
        ("start", {"breathing": "yes", "rr": 0}, "contradict"),
        ("rts", {"gcs": 7.5}, "impossible"),
        ("stort", {}, "is no protocol"),
    ],
)
def test_impossible_values_are_refused(protocol, answers, cause):
    with pytest.raises(InputError, match=cause):
        assess(protocol, answers)


def test_the_command_needs_no_keys():
    def run(*answers, **options):
        return ndnapp("triage", "assess", "--protocol", "start", *answers, "--json", **options)

    assert json.loads(run("walks=no", "rr=31").stdout).items() >= {"category": "red", "step": 3}.items()
    assert json.loads(run("walks=no").stdout).items() >= {"category": None, "next": "breathing"}.items()
    assert "given twice" in run("rr=3", "rr=30", expect=2).stderr


def test_on_a_terminal_it_asks_one_question_at_a_time_and_again_after_a_slip():
    ours, theirs = pty.openpty()
    os.write(ours, b"no\nyes\n400\n35\n")
    command = [*NDNAPP, "triage", "assess", "--protocol", "start"]
    done = subprocess.run(command, stdin=theirs, capture_output=True, text=True, timeout=60)
    os.close(ours)
    os.close(theirs)
    assert done.stderr.count("Breaths per minute") == 2
    assert "impossible" in done.stdout and "RED (start, step 3)" in done.stdout
