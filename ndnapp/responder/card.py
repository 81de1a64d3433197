"""What a crew's card says of a call, as the office now has it."""

from collections.abc import Iterator, Sequence

from ndnapp.base.typed import Json
from ndnapp.base.wire import shortened
from ndnapp.call.conversation.transcript import Message, MessageKind
from ndnapp.call.office.store import OfficeStore
from ndnapp.call.office.stored_call import StoredCall
from ndnapp.call.office.views import call_fields, circle_fields, latest_place
from ndnapp.liveplan.callouts import LATER
from ndnapp.maps.addresses import whereabouts
from ndnapp.maps.map_file import MapFile
from ndnapp.responder.commands.callouts import CallFacts

_NOT_WHOLE = "\n(The rest of this call has not come yet. It may hold a medical note.)"
_SHORT_ANSWER, _ELSEWHERE_M, _EXACT_M = 24, 25, 100


def _callers_words(messages: Sequence[Message]) -> Iterator[str]:
    """A short answer means nothing without its question."""
    question = ""
    for each in (each for each in messages if each.kind == MessageKind.TEXT):
        if each.outgoing:
            question = each.text if each.text.rstrip().endswith(("?", "\uff1f")) else ""
        else:
            is_answer = question and len(each.text) <= _SHORT_ANSWER and question not in each.text
            yield f"{shortened(question, 200)} {each.text}" if is_answer else each.text
            question = ""


def card_of(store: OfficeStore, call: StoredCall, map_file: MapFile | None) -> Json:
    fields, transcript = dict(call_fields(call)), store.transcript(call)
    card: Json = {
        name: fields[name]
        for name in (*CallFacts.__annotations__, "id", "received_at", "priority", "exercise")
    }
    later = _callers_words(transcript.whole_call(has_photos=False))
    card["text"] += (_NOT_WHOLE if call.body.awaited else "") + "".join(LATER + each for each in later)
    first, moved, phone = call.facts.location, latest_place(call, transcript), transcript.latest_position()
    place = moved[0] if moved else first
    other_is, other = ("first", first) if moved else ("phone", phone[0] if phone else first)
    if call.facts.has_fix and other.distance_m(place) > _ELSEWHERE_M:
        card |= {"other_is": other_is, "other_lat": other.lat, "other_lon": other.lon}
    # The middle of a carrier's circle, or of a street, is nobody's address.
    is_exact = (moved or call.facts.has_fix) and (place.accuracy_m or 0) <= _EXACT_M
    if nearest := whereabouts(map_file, place if is_exact else None).get("nearest"):
        card["nearest"] = nearest["name"] + (f" ({nearest['distance_m']} m)" if nearest["distance_m"] else "")
    return card | circle_fields(place)
