"""The tables of conversations, as each release has left them. A caller and an office have the same."""

SCHEMA = """
CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    call BLOB NOT NULL,
    conversation BLOB NOT NULL,
    outgoing INTEGER NOT NULL,
    number INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    at REAL NOT NULL,
    delivered INTEGER NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (conversation, outgoing, number)
);
CREATE INDEX messages_by_call ON messages (call);
CREATE INDEX undelivered_messages ON messages (conversation) WHERE NOT delivered;
CREATE TABLE parts (
    conversation BLOB NOT NULL,
    number INTEGER NOT NULL,
    part INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (conversation, number, part)
)
"""
# A message that had only a number gets that as its id, as `numbered_id` gives it.
ADD_MESSAGE_IDS = """
ALTER TABLE messages RENAME TO numbered_messages;
CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    call BLOB NOT NULL,
    conversation BLOB NOT NULL,
    outgoing INTEGER NOT NULL,
    number INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    at REAL NOT NULL,
    delivered INTEGER NOT NULL,
    uid BLOB NOT NULL,
    follows BLOB NOT NULL,
    is_after_ack INTEGER NOT NULL DEFAULT 0,
    salt BLOB NOT NULL DEFAULT x'',
    read BLOB NOT NULL DEFAULT x'',
    position INTEGER,
    body BLOB NOT NULL,
    UNIQUE (conversation, outgoing, uid)
);
INSERT INTO messages (id, call, conversation, outgoing, number, kind, at, delivered, body, uid, follows, position)
    SELECT *, CAST(CAST(number AS TEXT) AS BLOB), CAST(CASE number WHEN 1 THEN '' ELSE number - 1 END AS BLOB),
        CASE WHEN NOT outgoing AND number = row_number() OVER (PARTITION BY conversation, outgoing ORDER BY number)
        THEN number END
    FROM numbered_messages;
DROP TABLE numbered_messages;
CREATE INDEX messages_by_call ON messages (call);
CREATE INDEX undelivered_messages ON messages (conversation) WHERE NOT delivered;
ALTER TABLE parts RENAME COLUMN number TO uid;
UPDATE parts SET uid = CAST(CAST(uid AS TEXT) AS BLOB)
"""
ADD_VIA = "ALTER TABLE messages ADD COLUMN via TEXT NOT NULL DEFAULT ''"
