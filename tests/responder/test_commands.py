import shutil
import subprocess
import sys

import pytest

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.base.typed import checked_result
from ndnapp.responder.commands import incidents
from tests.staff import SCENE, Person
from tests.support import ROOT


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("send", {"txet": "help"}, "txet"),
        ("here", {"at": [34.49]}, "at"),
        ("add_victim", {"category": "red", "level": "high"}, "level"),
        ("open", {"at": SCENE, "risk": 3, "radius_m": 300}, "kind"),
        ("_settled", {}, "does not know"),
    ],
)
def test_a_wrong_request_names_its_fault_and_writes_nothing(name, fields, cause):
    ann = Person("ann")
    ann.found()
    before = len(ann.replica.graph.held)
    with pytest.raises(InputError, match=cause):
        ann.run(name, fields)
    assert len(ann.replica.graph.held) == before


def test_a_result_is_checked_and_left_as_it_came():
    ann = Person("ann")
    ann.found()
    shown = checked_result(incidents.show, ann("show"))
    assert repr(shown["radius_m"]) == "300"
    with pytest.raises(NdnappError, match="roster"):
        checked_result(incidents.show, {**shown, "roster": None})


def test_misspelling_a_field_in_a_command_or_a_page_fails_mypy(tmp_path):
    slips = {
        "cli/chat.py": ("mark_read=not peek", "mark_raed=not peek"),
        "cli/triage_display.py": ('"score", "stage"', '"scroe", "stage"'),
        "cli/dispatch.py": (".call_back(number)", ".call_back(nubmer=number)"),
        "web/staff.py": ('made["ndef"]', 'made["nedf"]'),
    }
    shutil.copytree(ROOT / "ndnapp", tmp_path / "ndnapp", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    if (ROOT / ".mypy_cache").exists():  # Then it checks only what the slips touch.
        shutil.copytree(ROOT / ".mypy_cache", tmp_path / ".mypy_cache")
    for path, (right, wrong) in slips.items():
        (tmp_path / "ndnapp" / path).write_text((ROOT / "ndnapp" / path).read_text().replace(right, wrong))
    said = subprocess.run([sys.executable, "-m", "mypy"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert all(f"ndnapp/{each}:" in said for each in slips), said
