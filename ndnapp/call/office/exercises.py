"""The exercises that an office takes part in: beginning one, ending it, and which calls belong to it."""

from collections.abc import Sequence

import msgspec

from ndnapp.base import clock
from ndnapp.base.errors import InputError
from ndnapp.base.exercises import check_exercise_id, check_exercise_name, new_exercise_id
from ndnapp.base.spelling import as_listed
from ndnapp.call.conversation.transcript import MessageKind
from ndnapp.call.messages.exercise import MOST_NAMES_BYTES, Exercise
from ndnapp.call.office import ownership
from ndnapp.call.office.call_log import Act
from ndnapp.call.office.peers import Surroundings
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.net.names import check_name


class Exercises:
    """An exercise begins once and ends once, so word of it may come in any order, and any number of times."""

    def __init__(self, store: OfficeStore) -> None:
        self._store = store

    def _select(self, condition: str, *values: object) -> list[Exercise]:
        rows = self._store.database.execute(f"SELECT exercise FROM exercises WHERE {condition}", values)
        return sorted((msgspec.json.decode(row[0], type=Exercise) for row in rows), key=lambda e: e.began_at)

    def all(self) -> list[Exercise]:
        """Oldest first."""
        return self._select("1")

    def going_on(self) -> list[Exercise]:
        return [each for each in self.all() if each.is_going_on]

    def untold(self) -> list[Exercise]:
        return self._select("NOT is_told")

    def get(self, exercise: str) -> Exercise | None:
        return next(iter(self._select("id = ?", exercise)), None)

    def named(self, exercise: str) -> Exercise:
        if not (found := self.get(check_exercise_id(exercise))):
            raise InputError(
                f"this office takes no part in an exercise {exercise}; see `ndnapp exercise list`",
                code="no_exercise",
            )
        return found

    def require_going_on(self, exercise: str) -> Exercise:
        if not (found := self.named(exercise)).is_going_on:
            raise InputError(f"the exercise {found.name} has ended", code="exercise_ended")
        return found

    def _keep(self, exercise: Exercise, *, is_told: bool) -> None:
        row = exercise.id, msgspec.json.encode(exercise).decode(), is_told
        self._store.database.execute("REPLACE INTO exercises VALUES (?, ?, ?)", row)

    def note_told(self, exercise: Exercise) -> None:
        with self._store.atomically():
            if self.get(exercise.id) == exercise:  # Or else it has ended meanwhile.
                self._keep(exercise, is_told=True)

    def begin(self, name: str, others: Sequence[str] = (), exercise: str = "") -> Exercise:
        """With the id of the `exercise`, beginning it again changes nothing."""
        store = self._store
        with store.acting():
            if exercise and (known := self.get(check_exercise_id(exercise))):
                return known
            for each in self.going_on():
                raise InputError(
                    f"the exercise {each.name} is going on; end it first", code="exercise_going_on"
                )
            if not store.owner:
                raise InputError("this office has never run; start `ndnapp office` first")
            listed = [store.owner[0], *Surroundings(store.outlines).names]
            offices = (
                as_listed(check_name(each.strip(), "an office's name", 120), listed) for each in others
            )
            offices_named = tuple(dict.fromkeys([store.owner[0], *offices]))
            if len(msgspec.json.encode(offices_named)) > MOST_NAMES_BYTES:
                raise InputError("that is too many offices for one exercise", code="too_large")
            begun = Exercise(
                exercise or new_exercise_id(), check_exercise_name(name), offices_named, clock.now()
            )
            self._keep(begun, is_told=False)
            return begun

    def end(self, exercise: str) -> Exercise:
        """One that has ended stays so."""
        with self._store.acting():
            if (found := self.named(exercise)).is_going_on:
                self.take(found := msgspec.structs.replace(found, ended_at=clock.now()), is_told=False)
            return found

    def take(self, word: Exercise, *, is_told: bool = True) -> bool:
        """What another office, or this one's other machine, says of it. True if that is news."""
        with self._store.atomically():
            if (known := self.get(word.id)) and (word.is_going_on or not known.is_going_on):
                return False
            self._keep(msgspec.structs.replace(known or word, ended_at=word.ended_at), is_told=is_told)
            if not word.is_going_on and not self._store.is_standby:
                calls = (*self._store.open_calls(), *map(self._store.by_number, self._store.crews_out()))
                for call in (each for each in calls if each.exercise == word.id):
                    self.close_if_over(call)
            return True

    def is_over(self, call: StoredCall) -> bool:
        return bool(call.exercise and (found := self.get(call.exercise)) and not found.is_going_on)

    def close_if_over(self, call: StoredCall) -> StoredCall:
        """A call ends with its exercise, and so does the work of its crews. It does not count as seen."""
        store = self._store
        if not self.is_over(call):
            return call
        with store.atomically():
            call = store.by_number(call.number)
            for sent in store.sent(call.number).get(call.number, ()):
                if sent.is_out:
                    store.keep_sent(call, sent._replace(times={**sent.times, "recalled": clock.now()}))
            for event in (ownership.TransferCancelled(), ownership.AlertCleared()):
                call = store.transition(call, event)
            if call.finished:
                return call
            if call.has_caller:
                store.transcript(call).append(MessageKind.CLOSE, b"")
            return store.note(store.update(call, closed_at=clock.now()), Act.EXERCISE_ENDED)
