import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT, ndnapp_here


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def test_the_walk_through_and_the_library_examples_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("d")  # Short, for the socket.
    examples = blocks("library.md", "python")
    for number, example in enumerate(examples):
        (folder / f"example{number}.py").write_text(example)
    script = blocks("commands.md", "sh")[0].replace(
        "kill $(jobs -p)", "for each in *.py; do python $each; done"
    )
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["timeout", "120", "bash", "-ec", f"trap 'kill $(jobs -p)' EXIT\n{script}"],
        cwd=folder,
        env={"PATH": path, "HOME": str(folder)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Received by the office Misaki." in done.stdout
    assert "Text: Fire on the second floor" in done.stdout
    assert len(examples) >= 3


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_examples_for_staff_run_one_after_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("staff.csv").write_text("id,role,agency,lat,lon\nmedic-1,nurse,fire,34.49,135.31\n")
    Path("victims.csv").write_text("id,category,lat,lon\nV1,red,34.491,135.31\n")
    Path("posts.csv").write_text("id,lat,lon\nNorth,34.495,135.31\n")
    said = ndnapp_here("kgc init")
    incidents, triage, planning = (blocks(f"{page}.md", "sh") for page in ("incidents", "triage", "planning"))
    script = "".join(
        [*incidents, *triage, "ndnapp triage add --category green --at 34.492,135.31\n", *planning]
    )
    for line in (re.sub(r"#.*|\[.*", "", each).strip() for each in script.splitlines()):
        if line.startswith("export "):
            monkeypatch.setenv(*line.removeprefix("export ").split("="))
        elif line and not line.endswith("&"):
            said += ndnapp_here(line.removeprefix("ndnapp "))
    assert all(each in said for each in ("RED (start, step 3)", "at post North", "Going to", "North: V1"))
