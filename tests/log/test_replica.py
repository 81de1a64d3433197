import random
import shutil
import sqlite3
from contextlib import closing

import pytest
from ndn import encoding

from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import to_text
from ndnapp.log.audit import audit
from ndnapp.log.entry import DIRECTORY, Content, Stream, make_entry
from ndnapp.log.store import LogStore
from tests.staff import Person, bundles, carry, meet
from tests.support import PNG, mutations


def faults(person):
    return audit(person.replica.store, person.replica.credentials)[1]


def fork(person, text):
    """A second entry under the name of this device's first."""
    replica = person.replica
    name = Stream(DIRECTORY, replica.device, replica.logs.boot).name(1)
    return make_entry(replica.credentials.identity, replica.envelope_key, name, [], 0, Content(text))


def test_an_entry_is_an_ordinary_signed_data_packet():
    ann = Person("ann")
    ((_, wire),) = ann.replica.store.entries()
    name, _, _, signature = encoding.parse_data(wire)
    assert encoding.Name.to_str(name).endswith(f"/t={ann.replica.logs.boot}/seq=1")
    certificate = bundles()["ann"].identity.certificate
    assert certificate.verifies(
        bytes(signature.signature_value_buf), b"".join(signature.signature_covered_part)
    )


def test_no_altered_entry_is_taken():
    ann, ben = Person("ann"), Person("ben")
    ben.replica.logs.add_writer(ann.replica.device, ann.replica.store.chain(ann.replica.device))
    ((_, wire),) = ann.replica.store.entries()
    for altered in mutations(wire, random.Random(1), 1000):
        with pytest.raises(DecodeError):
            ben.replica.logs.take([altered])
    name = Stream(DIRECTORY, ann.replica.device, 5).name(1)
    in_anns_name = make_entry(bundles()["ben"].identity, ben.replica.envelope_key, name, [], 0, Content(b""))
    with pytest.raises(DecodeError, match="signature"):
        ben.replica.logs.take([in_anns_name])


def test_a_device_restored_from_an_old_copy_reuses_no_name(tmp_path):
    ann, ben = Person("ann", tmp_path / "ann.db"), Person("ben")
    ann.found()
    ann("assign", staff=["ben"])
    ann.replica.store.close()
    shutil.copy(tmp_path / "ann.db", tmp_path / "backup.db")
    for path, text in (("ann.db", "after the backup"), ("backup.db", "after the restore")):
        ann = Person("ann", tmp_path / path)
        ann("send", text=text)
        meet(ann, ben)
    assert sorted(ann.texts()) == sorted(ben.texts()) == ["after the backup", "after the restore"]
    assert not ben.replica.graph.forks and not faults(ben)
    with pytest.raises(InputError, match="someone else"):
        Person("ben", tmp_path / "ann.db")


def test_a_fork_is_kept_shown_and_named_by_the_audit():
    ann, ben = Person("ann"), Person("ben")
    ben.found()
    carry(ann, ben)
    ben.replica.logs.take([fork(ann, b"{}")])
    assert [each["writer"] for each in ben("show")["forks"]] == ["ann"]
    assert [each["kind"] for each in ben("alerts")["alerts"]] == ["fork"]
    assert "fork" in faults(ben)[0].problem


@pytest.mark.parametrize(
    ("damage", "named", "cause"),
    [
        (
            "UPDATE entries SET wire = substr(wire, 1, 70) || x'00ff' || substr(wire, 73) WHERE arrival IN (4, 6)",
            4,
            "altered",
        ),
        (
            "UPDATE entries SET wire = substr(wire, 1, length(wire) - 2) || x'00ff' WHERE arrival = 5",
            5,
            "signature",
        ),
        (
            "UPDATE entries SET wire = (SELECT wire FROM entries WHERE arrival = 4) WHERE arrival = 5",
            5,
            "altered",
        ),
        ("DELETE FROM entries WHERE arrival = 4", 5, "removed"),
        ("UPDATE chunks SET data = x'00' WHERE rowid = 1", None, "chunk"),
    ],
    ids=["content", "signature", "swapped", "deleted", "attachment"],
)
def test_the_audit_names_the_first_bad_entry(tmp_path, damage, named, cause):
    ann = Person("ann", tmp_path / "ann.db")
    ann.found()
    for number in range(4):
        ann("send", text=str(number), attachment=to_text(PNG))
    assert faults(ann) == []
    with closing(sqlite3.connect(tmp_path / "ann.db")) as database, database:
        hashes = dict(database.execute("SELECT arrival, hex(hash) FROM entries"))
        database.execute(damage)
    with closing(LogStore(tmp_path / "ann.db")) as store:
        first = audit(store, ann.replica.credentials)[1][0]
    assert cause in first.problem
    assert named is None or first.entry.upper() == hashes[named]


def test_a_damaged_entry_is_left_out_and_taken_again_from_another_replica(tmp_path):
    ann, ben = Person("ann", tmp_path / "ann.db"), Person("ben")
    ann.found()
    ann("send", text="true")
    carry(ann, ben)
    ann.replica.store._database.execute("UPDATE entries SET wire = x'0600' WHERE arrival = 4")
    ann = Person("ann", tmp_path / "ann.db")
    assert ann.texts() == []
    carry(ben, ann)
    assert (ann.texts(), faults(ann)) == (["true"], [])
