import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT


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
