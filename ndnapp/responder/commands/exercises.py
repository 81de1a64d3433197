"""Beginning and ending exercises, as the staff's ledger has them."""

from typing import TypedDict

from ndnapp.base.errors import InputError
from ndnapp.base.exercises import check_exercise_id, new_exercise_id
from ndnapp.ledger.contract import BEGIN_EXERCISE, END_EXERCISE
from ndnapp.ledger.incident import Exercise
from ndnapp.responder.commands.kit import Kit, command


class ExerciseView(TypedDict):
    id: str
    name: str
    began_at: float
    ended_at: float | None


class Exercises(TypedDict):
    exercises: list[ExerciseView]


def _view(exercise: Exercise) -> ExerciseView:
    return {
        "id": exercise.id,
        "name": exercise.name,
        "began_at": exercise.begun_by.entry.written_at,
        "ended_at": exercise.ended_by.entry.written_at if exercise.ended_by else None,
    }


@command
def exercises(kit: Kit, everything: bool = False) -> Exercises:
    """Those that are going on, oldest first."""
    return {
        "exercises": [_view(e) for e in kit.device.ledger.exercises.values() if everything or not e.ended_by]
    }


@command
def begin_exercise(kit: Kit, name: str, exercise: str | None = None) -> ExerciseView:
    """With the id of the `exercise`, beginning it again changes nothing."""
    if (key := exercise or new_exercise_id()) not in kit.device.ledger.exercises:
        kit.device.act_on_exercise(BEGIN_EXERCISE, key, name)
    return _view(kit.device.ledger.exercises[key])


def known_exercise(kit: Kit, exercise: str) -> Exercise:
    if not (known := kit.device.ledger.exercises.get(check_exercise_id(exercise))):
        raise InputError(f"there is no exercise {exercise}; see `ndnapp exercise list`", code="no_exercise")
    return known


@command
def end_exercise(kit: Kit, exercise: str) -> ExerciseView:
    """All its incidents end with it. One that has ended stays so."""
    if not (known := known_exercise(kit, exercise)).ended_by:
        kit.device.act_on_exercise(END_EXERCISE, exercise, known.name)
    return _view(kit.device.ledger.exercises[exercise])
