"""An incident's victims. A new record refolds only the victim that it is about."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import folded
from ndnapp.ledger.fields import Fields
from ndnapp.ledger.records import Record
from ndnapp.triage.events import REFERENCE_BYTES, Event
from ndnapp.triage.tag_id import read_id
from ndnapp.triage.victim import Victim, fold_victim


def labelled_so(victims: Iterable[Victim], label: str) -> list[Victim]:
    """In any letter case or Unicode form, unless some have just that label."""
    key = folded(label)
    alike = [each for each in victims if each.label and folded(each.label) == key]
    return [each for each in alike if each.label == label] or alike


def _entered_once(events: list[Event], retracted: set[str]) -> tuple[list[Event], set[str]]:
    """A phone may send one record to two sites that are cut off. The first copy stands for both."""
    firsts: dict[tuple[str, str], str] = {}
    same = {
        each.id: firsts.setdefault((each.author.name, each.once), each.id)
        for each in sorted((e for e in events if e.once), key=lambda each: each.order)
    }
    if len(firsts) == len(same):
        return events, retracted

    def first(name: str) -> str:
        return same.get(name, name)

    kept = [
        replace(
            e, seen=[*map(first, e.seen)], retracts=[*map(first, e.retracts)], stands_for=first(e.stands_for)
        )
        for e in events
        if first(e.id) == e.id
    ]
    return kept, set(map(first, retracted))


class Register:
    def __init__(self, is_ours: Callable[[Victim], bool] | None = None) -> None:
        self._is_ours = is_ours
        self.victims: dict[str, Victim] = {}
        self.by_tag: dict[str, Victim] = {}
        self.events: dict[str, Event] = {}
        self.tally: Counter[tuple[str | None, str]] = Counter()  # By category and stage.
        self.records_read = self.unreadable = 0
        self._paper_tags: dict[str, str] = {}  # By victim.
        self._about: dict[str, list[Event]] = defaultdict(list)  # By each tag that they name.
        self._retractions: dict[str, list[Event]] = defaultdict(list)

    def add(self, records: Iterable[Record]) -> None:
        changed: set[str] = set()
        for record in records:
            self.records_read += 1
            try:
                event = Event.read(Fields.decode(record.body), record.author, record.entry.written_at)
            except InputError:
                self.unreadable += 1
                continue
            entry = record.entry
            event.id, event.hash, event.order = entry.hash[:REFERENCE_BYTES].hex(), entry.hash, entry.order
            event.doubt, event.made_for, event.attachment = record.doubt, record.made_for, entry.attachment
            event.exercise = record.exercise
            changed |= self._index(event)
        for tag in changed.copy():
            changed.update(self.by_tag[tag].tags if tag in self.by_tag else ())
        for tag in changed:
            if (victim := self.by_tag.pop(tag, None)) and self.victims.pop(victim.id, None):
                self.tally[victim.category, victim.stage] -= 1
        while changed:
            changed -= self._refold(changed.pop())

    def _index(self, event: Event) -> set[str]:
        """Returns the tags that it bears on."""
        self.events[event.id] = event
        for tag in {event.tag, event.same_as or event.tag}:
            self._about[tag].append(event)
        for each in event.retracts:
            self._retractions[each].append(event)
        if not event.retracts and not event.same_as:
            # A first record under a tag undoes a doubted replacement by that tag.
            return {
                event.tag,
                *(each.tag for each in (() if event.seen else self._about[event.tag]) if each.same_as),
            }
        touched = [event, *filter(None, map(self.events.get, event.retracts))]
        return {tag for each in touched for tag in (each.tag, each.same_as) if tag}

    def _is_retracted(self, event: Event) -> bool:
        return event.id in self._retractions and any(
            each.may_retract(event) and not each.doubt for each in self._retractions[event.id]
        )

    def _is_unheeded(self, event: Event) -> bool:
        """Whoever holds a lost device must not be able to make victims vanish, or two into one."""
        if not event.doubt or not event.same_as:
            return bool(event.doubt and event.retracts)
        is_new_tag = not any(
            e.tag == event.same_as and not (e.seen or e.retracts) for e in self._about[event.same_as]
        )
        return not (event.is_lost and is_new_tag)

    def _refold(self, first: str) -> set[str]:
        """Returns the tags that are one victim with this one."""
        tags, pending, events = set[str](), [first], dict[str, Event]()
        while pending:
            if (tag := pending.pop()) not in tags:
                tags.add(tag)
                for each in self._about[tag]:
                    if each.tag == tag:
                        events[each.id] = each
                    if each.same_as and not self._is_retracted(each) and not self._is_unheeded(each):
                        pending += [each.tag, each.same_as]
        retracted = {name for name, each in events.items() if self._is_retracted(each)}
        unheeded = {name for name, each in events.items() if each.doubt and self._is_unheeded(each)}
        victim = fold_victim(*_entered_once(list(events.values()), retracted), unheeded)
        if victim and (not self._is_ours or self._is_ours(victim)):
            self.victims[victim.id] = victim
            self._paper_tags.pop(victim.id, None)
            if any(e.details.get("paper_tag") for e in victim.history) and (
                number := victim.details.get("paper_tag")
            ):
                self._paper_tags[victim.id] = folded(number)
            self.tally[victim.category, victim.stage] += 1
            self.by_tag.update(dict.fromkeys(victim.tags, victim))
        return tags

    def find(self, wanted: str) -> Victim:
        """By any of their tags, or by the id that an imported table gave them."""
        try:
            tag = read_id(wanted)
        except InputError:
            found = labelled_so(self.victims.values(), wanted)
            if len(found) > 1:
                raise InputError(
                    f"{wanted} labels {', '.join(each.id for each in found)}; say which"
                ) from None
            if found:
                return found[0]
            raise
        if tag not in self.by_tag:
            raise InputError(f"no victim has the tag {tag}", code="no_victim", tag=tag)
        return self.by_tag[tag]

    def withdrawn(self) -> list[Victim]:
        """Those who have been retracted whole, as they stood before the last retraction."""
        found: list[Victim] = []
        for tag in self._about.keys() - self.by_tag.keys():
            records = [each for each in self._about[tag] if each.tag == tag and not each.same_as]
            retractions = sorted((each for each in records if each.retracts), key=lambda each: each.order)
            if not retractions or not all(each.retracts or self._is_retracted(each) for each in records):
                continue
            last = retractions[-1]
            earlier = {
                name for e in retractions if (e.at, e.note) != (last.at, last.note) for name in e.retracts
            }
            found += filter(None, [fold_victim(records, earlier - set(last.retracts), set())])
        return sorted(found, key=lambda each: each.history[-1].order)

    def sharing_paper_tags(self) -> list[Victim]:
        numbered = {key: each for key, each in self._paper_tags.items() if key in self.victims}
        counts = Counter(numbered.values())
        return [self.victims[key] for key, number in numbered.items() if counts[number] > 1]

    def in_order(self) -> list[Victim]:
        """As they were found."""
        return sorted(self.victims.values(), key=lambda each: each.history[0].order)
