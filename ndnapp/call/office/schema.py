"""The tables of an office's database, as each release has left them."""

from ndnapp.call.conversation import schema as conversations

KIND = "office"
_SCHEMA = f"""
CREATE TABLE office (name TEXT NOT NULL, service TEXT NOT NULL);
CREATE TABLE calls (
    number INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    tag BLOB NOT NULL UNIQUE,
    received_at REAL NOT NULL,
    touched_at REAL NOT NULL,
    came_as TEXT NOT NULL,
    verdict TEXT NOT NULL,
    verdict_reason TEXT NOT NULL,
    circle BLOB,
    standing TEXT NOT NULL,
    epoch INTEGER NOT NULL DEFAULT 0,
    secret BLOB NOT NULL,
    answer BLOB NOT NULL,
    signed_body BLOB NOT NULL,
    read_up_to INTEGER,
    closed_at REAL,
    taken_by TEXT,
    transfer_to TEXT,
    transfer_epoch INTEGER NOT NULL DEFAULT 0,
    transfer_from TEXT,
    history TEXT NOT NULL DEFAULT ''
);
CREATE INDEX calls_by_touch ON calls (touched_at);
CREATE INDEX open_calls ON calls (number) WHERE closed_at IS NULL;
{conversations.SCHEMA}
"""
_ADD_PART_TAG = """
ALTER TABLE calls ADD COLUMN part_tag BLOB;
CREATE INDEX calls_by_part_tag ON calls (part_tag) WHERE part_tag IS NOT NULL
"""
_ADD_ESCALATION = """
ALTER TABLE calls ADD COLUMN seen_at REAL;
ALTER TABLE calls ADD COLUMN waiting_since REAL NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN escalated_epoch INTEGER NOT NULL DEFAULT -1;
ALTER TABLE calls ADD COLUMN rank BLOB NOT NULL DEFAULT x'';
ALTER TABLE calls ADD COLUMN must_claim INTEGER NOT NULL DEFAULT 0;
ALTER TABLE calls ADD COLUMN alert TEXT;
UPDATE calls SET waiting_since = received_at,
    seen_at = CASE WHEN read_up_to IS NOT NULL OR transfer_to IS NOT NULL THEN touched_at END
"""
_ADD_SENDING = """
ALTER TABLE calls ADD COLUMN priority TEXT NOT NULL DEFAULT 'normal';
ALTER TABLE calls ADD COLUMN incident TEXT;
ALTER TABLE office ADD COLUMN staff_bundle TEXT;
CREATE TABLE units (name TEXT PRIMARY KEY, staff TEXT NOT NULL);
CREATE TABLE sent (
    id TEXT PRIMARY KEY, call INTEGER NOT NULL, unit TEXT NOT NULL, staff TEXT NOT NULL, times TEXT NOT NULL
)
"""
_ADD_REVISION = """
ALTER TABLE calls ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
CREATE INDEX calls_by_revision ON calls (revision)
"""


def _noting(table: str, event: str, *changed: tuple[str, str]) -> str:
    notes = "".join(
        f"DELETE FROM changes WHERE kind = '{kind}' AND key = {key};"
        f"INSERT INTO changes (kind, key) VALUES ('{kind}', {key});"
        for kind, key in changed
    )
    return f"CREATE TRIGGER {table}_{event.lower()} AFTER {event} ON {table} BEGIN {notes} END;"


NOTE_EVERYTHING = (
    "DELETE FROM changes",
    "INSERT INTO changes (kind, key) SELECT 'unit', name FROM units",
    "INSERT INTO changes (kind, key) SELECT 'message', id FROM messages ORDER BY id",
    "INSERT OR IGNORE INTO changes (kind, key) SELECT 'call', id FROM erased",
    "INSERT OR IGNORE INTO changes (kind, key) SELECT 'call', id FROM calls ORDER BY touched_at, number",
)
_CALL_OF_SENT = "coalesce((SELECT id FROM calls WHERE number = new.call), x'')"
# `changes` has one row for each thing, which moves to the end whenever that thing changes. `source` names the
# run of the other machine, if the change came from there. `runs` says where each of this machine's runs began.
_ADD_CHANGES = f"""
DROP INDEX calls_by_revision;
CREATE INDEX sent_by_call ON sent (call);
CREATE INDEX calls_by_incident ON calls (incident) WHERE incident IS NOT NULL;
CREATE TABLE changes (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, key NOT NULL, source BLOB, UNIQUE (kind, key)
);
CREATE TABLE runs (id BLOB NOT NULL, seq INTEGER NOT NULL);
CREATE TABLE followed (run BLOB NOT NULL, seq INTEGER NOT NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, value REAL NOT NULL);
CREATE TABLE backups (path TEXT PRIMARY KEY, made_at REAL NOT NULL);
CREATE TABLE erased (
    id BLOB PRIMARY KEY,
    number INTEGER NOT NULL,
    kind TEXT NOT NULL,
    received_at REAL NOT NULL,
    closed_at REAL,
    erased_at REAL NOT NULL,
    was_ours INTEGER NOT NULL
);
CREATE INDEX erased_by_time ON erased (erased_at) WHERE was_ours;
{";".join(NOTE_EVERYTHING)};
{_noting("calls", "INSERT", ("call", "new.id"))}
{_noting("calls", "UPDATE", ("call", "new.id"))}
{_noting("erased", "INSERT", ("call", "new.id"))}
{_noting("messages", "INSERT", ("message", "new.id"), ("call", "new.call"))}
{_noting("messages", "UPDATE", ("call", "new.call"))}
{_noting("sent", "INSERT", ("call", _CALL_OF_SENT))}
{_noting("sent", "UPDATE", ("call", _CALL_OF_SENT))}
{_noting("units", "INSERT", ("unit", "new.name"))}
{_noting("units", "DELETE", ("unit", "old.name"))}
CREATE TRIGGER messages_delete AFTER DELETE ON messages
    BEGIN DELETE FROM changes WHERE kind = 'message' AND key = old.id; END
"""
_ADD_LOG = """
ALTER TABLE calls ADD COLUMN log TEXT NOT NULL DEFAULT '';
ALTER TABLE calls ADD COLUMN successor BLOB NOT NULL DEFAULT x'';
ALTER TABLE calls ADD COLUMN handed_to BLOB NOT NULL DEFAULT x'';
ALTER TABLE calls ADD COLUMN handed_count INTEGER NOT NULL DEFAULT 0;
ALTER TABLE office ADD COLUMN outlines TEXT
"""
# `is_told` is whether the other offices need no notice of it from this one. An erased call's `exercise` is an
# exercise's id, or "practice".
_ADD_EXERCISES = f"""
CREATE TABLE exercises (id TEXT PRIMARY KEY, exercise TEXT NOT NULL, is_told INTEGER NOT NULL);
ALTER TABLE erased ADD COLUMN exercise TEXT;
{_noting("exercises", "INSERT", ("exercise", "new.id"))}
"""
NOTE_EXERCISES = "INSERT INTO changes (kind, key) SELECT 'exercise', id FROM exercises"
MIGRATIONS = [
    _SCHEMA,
    _ADD_PART_TAG,
    _ADD_ESCALATION,
    _ADD_SENDING,
    _ADD_REVISION,
    conversations.ADD_MESSAGE_IDS,
    _ADD_CHANGES,
    "ALTER TABLE calls ADD COLUMN withdrawn_at REAL",
    conversations.ADD_VIA,
    _ADD_LOG,
    "ALTER TABLE calls ADD COLUMN chosen_epoch INTEGER NOT NULL DEFAULT 0",
    _ADD_EXERCISES,
]
