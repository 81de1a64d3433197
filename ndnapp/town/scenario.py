"""An exercise's scenario: who calls, when, and what they answer. The town's own map gives their places."""

import random
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import msgspec
import shapely

from ndnapp.base.errors import InputError
from ndnapp.exchange.text import parse_toml, read_text
from ndnapp.geo.area import Area
from ndnapp.geo.location import Location
from ndnapp.maps.map_file import MapFile

SHIPPED = Path(__file__).with_name("scenarios")
UNKNOWN = "I don't know"
_ACCURACY_M, _BESIDE_DEGREES = 15, 0.0002
Seconds = Annotated[float, msgspec.Meta(ge=0, le=86_400)]


class Question(NamedTuple):
    """One of the dispatcher's coded questions. Its code is its sentence, and each side shows it in its own language."""

    codes: tuple[str, str]
    answers: dict[str, str]  # By a scenario's word for each.


QUESTIONS = {
    "awake": Question(
        ("Is the person awake?", "その人は意識がありますか？"), {"yes": "Awake", "no": "Not awake"}
    ),
    "breathing": Question(
        ("Is the person breathing?", "その人は息をしていますか？"),
        {"yes": "Breathing", "no": "Not breathing"},
    ),
    "people": Question(
        ("How many people need help?", "助けが必要な人は何人ですか？"),
        {"1": "One person", "2": "Two people", "3-5": "Three to five people", "6+": "More than five people"},
    ),
    "floor": Question(
        ("Which floor are you on?", "何階にいますか？"),
        {
            "below": "Below the street",
            "street": "At street level",
            "1": "One floor above the street",
            "2": "Two floors above the street",
            "3+": "Three or more floors above the street",
        },
    ),
    "can_leave": Question(
        ("Leave the building now, if you can.", "できれば、今すぐ建物の外に出てください。"),
        {"yes": "We are outside and safe", "no": "We cannot get out"},
    ),
}


class Words(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    at_s: Seconds  # From the start of the scenario.
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=300)]
    text_ja: Annotated[str, msgspec.Meta(max_length=300)] = ""

    def said_in(self, language: str) -> str:
        return (self.text_ja if language == "ja" else "") or self.text


class Caller(Words, kw_only=True):
    kind: Literal["fire", "ambulance", "other"] = "other"
    scene: str = ""  # Callers with one scene are at one spot.
    at: (
        tuple[Annotated[float, msgspec.Meta(ge=-90, le=90)], Annotated[float, msgspec.Meta(ge=-180, le=180)]]
        | None
    ) = None
    answers: dict[str, str] = {}
    later: list[Words] = []

    def answer_to(self, text: str) -> str | None:
        """They do not know what the scenario does not say. What is no question gets no answer."""
        for name, question in QUESTIONS.items():
            if text in question.codes:
                return question.answers.get(self.answers.get(name, ""), UNKNOWN)
        return UNKNOWN if text.rstrip().endswith(("?", "\uff1f")) else None


class Scenario(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    caller: Annotated[list[Caller], msgspec.Meta(min_length=1, max_length=500)]
    name_ja: str = ""


def read_scenario(wanted: str) -> Scenario:
    """One that is shipped, by its name, or else a file."""
    shipped = {each.stem: each for each in SHIPPED.glob("*.toml")}
    if wanted not in shipped and not Path(wanted).is_file():
        raise InputError(
            f"there is no scenario {wanted}; give a file, or one of: {', '.join(sorted(shipped))}"
        )
    text = read_text(path := shipped.get(wanted, Path(wanted)), "the scenario", 250_000)
    try:
        scenario = msgspec.convert(parse_toml(text), Scenario)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"cannot use {path}: {error}") from None
    for number, caller in enumerate(scenario.caller, 1):
        for name, answer in caller.answers.items():
            if name not in QUESTIONS or answer not in QUESTIONS[name].answers:
                choices = ", ".join(QUESTIONS[name].answers if name in QUESTIONS else QUESTIONS)
                raise InputError(
                    f"cannot use {path}: caller {number} answers {name} = {answer!r}; choose from {choices}"
                )
    return scenario


def _spots(map_file: MapFile | None, areas: Sequence[Area], rng: random.Random) -> list[Location]:
    """Where people are, in the areas: at addresses and landmarks, and after those on the streets."""
    rows = (
        map_file.database.execute("SELECT kind, shape FROM places WHERE kind != 'district'").fetchall()
        if map_file
        else []
    )
    rng.shuffle(rows)
    rows.sort(key=lambda row: row[0] == "street")
    points = shapely.point_on_surface(shapely.from_wkb([shape for _, shape in rows]))
    inside: Iterable[shapely.Point] = (
        points[shapely.contains(shapely.union_all([each.shape for each in areas]), points)] if rows else []
    )
    return [Location(lat=each.y, lon=each.x, accuracy_m=_ACCURACY_M) for each in islice(inside, 1000)]


def places_of(
    scenario: Scenario, map_file: MapFile | None, areas: Sequence[Area], seed: int
) -> list[Location]:
    """One for each caller. One seed gives the same on the same map."""
    rng, scenes = random.Random(seed), dict[str, Location]()
    spots = _spots(map_file, areas, rng)

    def is_covered(place: Location) -> bool:
        return any(each.contains(place) for each in areas)

    def place_of(number: int, caller: Caller) -> Location:
        if caller.at:
            if not is_covered(place := Location(lat=caller.at[0], lon=caller.at[1], accuracy_m=_ACCURACY_M)):
                raise InputError(f"caller {number + 1} is outside the areas of the offices that take part")
        elif first := scenes.get(caller.scene):
            north, east = (rng.uniform(-_BESIDE_DEGREES, _BESIDE_DEGREES) for _ in range(2))
            beside = Location(lat=first.lat + north, lon=first.lon + east, accuracy_m=_ACCURACY_M)
            place = beside if is_covered(beside) else first
        elif spots:
            place = spots[number % len(spots)]
        else:
            raise InputError(
                "the map has no address or street in those offices' areas; give each caller `at`"
            )
        if caller.scene:
            scenes.setdefault(caller.scene, place)
        return place

    return [place_of(*each) for each in enumerate(scenario.caller)]
