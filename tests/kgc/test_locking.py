import os
import pty
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ndnapp.base.errors import InputError
from ndnapp.base.storage import from_text
from ndnapp.kgc import Bundle
from ndnapp.kgc.centre import Centre, Member
from ndnapp.kgc.shares import parse_share, read_share
from tests.support import ROOT
from tests.support import ndnapp_here as run

SMALL = "135.3 < x < 135.301 and 34.49 < y < 34.491"
TWO = "--share s/share-1.txt --share s/share-3.txt"


@pytest.fixture
def centre(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for each in ("init", "enrol --node core", "enrol --staff ann --role doctor", "https van.internal"):
        run(f"kgc {each}")
    return Path("kgc")


def secrets_in(folder):
    bundles = [Bundle.load(each) for each in folder.glob("bundles/*/*.bundle")]
    texts = [each.fields["identity"].encode() for each in bundles]
    with closing(Centre(folder)) as opened:
        return [*texts, *map(from_text, texts), *opened.generations.values(), b"PRIVATE KEY"]


def loot(folder, secrets):
    return [
        each for each in folder.rglob("*") if each.is_file() and any(s in each.read_bytes() for s in secrets)
    ]


def test_whoever_copies_a_locked_centre_and_one_share_gets_no_secret(centre, capsys):
    secrets = secrets_in(centre)
    assert len(loot(centre, secrets)) == 4
    with (centre / "kgc.db").open("rb") as old_blocks:
        run("kgc lock --shares 3 --needed 2 --out s")
        assert set(old_blocks.read()) == {0}
    for command in (f"enrol --office A --area '{SMALL}'", "rotate", "renew", "revoke --staff ann"):
        run(f"kgc {command} {TWO}")
    assert not loot(centre, [*secrets, b'"identity"'])
    with closing(sqlite3.connect(centre / "kgc.db")) as stolen, pytest.raises(sqlite3.DatabaseError):
        stolen.execute("SELECT * FROM generations")
    for given in ("", "--share s/share-2.txt", "--share s/share-2.txt --share s/share-2.txt"):
        run(f"kgc reissue --out loot {given}", expect=2)
        assert "needs 2 different shares" in capsys.readouterr().err
    assert not Path("loot").exists()


def test_a_locked_centre_keeps_its_changes_and_hands_out_only_what_is_asked(centre):
    before = (
        (centre / "bundles/node/core.bundle").read_bytes(),
        (centre / "https/van.internal.pem").read_bytes(),
    )
    run("kgc lock --out s")
    run(f"kgc enrol --node van {TWO} --out stick")
    run(f"kgc enrol --agency fire {TWO}")
    run("kgc reissue CORE --share s/share-2.txt --share s/share-3.txt --share s/share-1.txt --out stick")
    assert sorted(each.name for each in Path("stick").rglob("*.*")) == [
        "core.bundle",
        "public.json",
        "van.bundle",
    ]
    for wrong in ("reissue", "reissue --out kgc/here", "reissue nobody --out stick", "https a.internal"):
        run(f"kgc {wrong} {TWO}", expect=2)
    run("kgc init", expect=2)
    run(f"kgc unlock {TWO}")
    assert before == (
        (centre / "bundles/node/core.bundle").read_bytes(),
        (centre / "https/van.internal.pem").read_bytes(),
    )
    with closing(Centre(centre)) as opened:
        assert Member("node", "", "van") in opened.members()
        assert opened.vault.database.execute("SELECT 1 FROM agencies WHERE name = 'fire'").fetchone()


def test_new_shares_end_the_old_ones_and_none_is_ever_overwritten(centre, capsys):
    for wrong in ("--out kgc/s", "--out s --needed 4", "--out s --needed 1", "--out s --shares 17"):
        run(f"kgc lock {wrong}", expect=2)
    run("kgc lock --out s")
    run(f"kgc lock --out s {TWO}", expect=2)
    run(f"kgc lock --out new --shares 1 --needed 1 {TWO}")
    capsys.readouterr()
    run(f"kgc list {TWO}", expect=2)
    assert "another time" in capsys.readouterr().err
    run("kgc list --share new/share-1.txt")
    (centre / "kgc.db").write_bytes((centre / "kgc.db").read_bytes()[:-1])
    run("kgc list --share new/share-1.txt", expect=2)
    assert "damaged" in capsys.readouterr().err


def test_a_bundle_that_a_program_runs_from_is_left(centre, caplog):
    (centre / "bundles/node/core.db").touch()
    run("kgc lock --out s")
    assert [each.name for each in centre.rglob("*.bundle")] == [
        "core.bundle"
    ] and "left in clear" in caplog.text


def words_of(path):
    return re.findall(r"\d+ ([a-z]+)", Path(path).read_text().split("\n\n")[-1])


def test_a_share_may_be_typed_from_its_sheet_and_a_slip_is_caught(centre):
    run("kgc lock --out s")
    share, words = read_share(Path("s/share-1.txt")), words_of("s/share-1.txt")
    assert parse_share(", ".join(each[:4].upper() for each in words), "it") == share
    Path("notepad.txt").write_text(Path("s/share-1.txt").read_text(), "utf-16", newline="\r\n")
    assert read_share(Path("notepad.txt")) == share
    other = "zero" if words[9] != "zero" else "acid"
    for slip, cause in (([], "19 words"), (["qqqq"], "word 10"), ([other], "wrong word")):
        with pytest.raises(InputError, match=cause):
            parse_share(" ".join([*words[:9], *slip, *words[10:]]), "it")


def test_at_a_terminal_it_asks_until_it_has_enough(centre):
    run("kgc lock --out s")
    ours, theirs = pty.openpty()
    typed = ["no-such-file", "s/share-1.txt", "s/share-1.txt", " ".join(words_of("s/share-2.txt"))]
    os.write(ours, "".join(f"{each}\n" for each in typed).encode())
    command = [sys.executable, "-m", "ndnapp", "kgc", "list"]
    done = subprocess.run(command, stdin=theirs, capture_output=True, text=True, timeout=60)
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0 and "core" in done.stdout and "given already" in done.stderr


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_release_s_centre_can_be_locked(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kgc").mkdir()
    shutil.copy(ROOT / "tests/fixtures" / release / "kgc.db", "kgc")
    run("kgc lock --out s")
    run(f"kgc reissue A {TWO} --out stick")
    old, new = map(
        Bundle.load, (ROOT / "tests/fixtures" / release / "A.bundle", "stick/bundles/119/A.bundle")
    )
    assert new.fields["keys"] == old.fields["keys"]
