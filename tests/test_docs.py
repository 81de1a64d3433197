import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import shapely

from ndnapp.cli.root import _ndnapp
from ndnapp.exchange.locations import parse_location
from tests.cli.test_help import leaves
from tests.support import ROOT, ndnapp_here
from tests.warning.test_warnings import cap

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.slow
def test_the_examples_that_need_a_network_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("d")  # Short, for the socket.
    examples = blocks("library.md", "python")
    for number, example in enumerate(examples):
        (folder / f"example{number}.py").write_text(example)
    (folder / "tsunami.cap").write_text(cap("tsunami-1"))
    with zipfile.ZipFile(folder / "osaka.zip", "w") as archive:
        archive.writestr("osaka.geojson", shapely.to_geojson(shapely.box(135.5, 34.6, 135.503, 34.603)))
    (walk_through,), (warnings,), (serving,) = (
        blocks(f"{page}.md", "sh") for page in ("research", "formats", "pages")
    )
    # The test keeps to loopback, and waits where a person would.
    serving = serving.replace("0.0.0.0:8443", "127.0.0.1:0").replace(
        " &\n", " 2>log &\nuntil grep -qs serving log; do sleep 0.1; done\n"
    )
    rest = f"for each in *.py; do python $each; done\n{warnings}{serving}"
    script = walk_through.replace("kill $(jobs -p)", rest)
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
    (in_force,) = re.findall("WARNING from .*", done.stdout)
    assert "Osaka" in in_force and "Go to high ground" in in_force
    assert re.search(r"https://van\.internal:\d+/#sign-in=", done.stdout)


def test_the_locations_that_are_shown_can_be_read():
    table = (ROOT / "docs/formats.md").read_text().split("| Form | Examples |")[1].split("\n\n")[0]
    examples = [each for row in table.splitlines()[2:] for each in re.findall("`(.*?)`", row.split("|")[2])]
    places = {(round(each.lat, 2), round(each.lon, 2)) for each in map(parse_location, examples)}
    assert places == {(34.49, 135.31), (-33.87, 151.21), (28.49, -16.33), (47.61, -122.33)}


OPTIONS = {
    path: {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}
    for path, command in leaves(_ndnapp)
}
OPTION = r"(?<![\w-])--[a-z][a-z0-9-]*"


def commands_meant(code):
    """By its first words. A page about one group of commands leaves out the group's name."""
    words = tuple(re.sub(r"^.*?\bndnapp +", "", code).split())
    starts = (
        {path for path in OPTIONS for at in range(len(path)) if path[at : at + size] == words[:size]}
        for size in range(min(len(words), 3), 0, -1)
    )
    found = next(filter(None, starts), set())
    return {path for path in found if path == words[: len(path)]} or found


def stray_options(text):
    """One that follows a command must be that command's. One alone must be of a command that the page names."""
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).replace("\\\n", " ").splitlines()
    prose = re.sub(r"```.*?```", "", text, flags=re.S)
    codes = [each for line in lines for each in re.split(r" [|&#]+ ", line) if "ndnapp " in each]
    codes = [each for each in codes if not each.startswith(("useradd", "systemctl"))] + re.findall(
        "`(.*?)`", prose
    )
    on_the_page = set().union(*map(commands_meant, codes))
    for code in [*codes, re.sub("`.*?`", "", prose)]:
        known = set().union(*(OPTIONS[each] for each in commands_meant(code) or on_the_page))
        yield from ((each, code[:60]) for each in re.findall(OPTION, code) if each not in known)


def test_every_option_that_is_named_belongs_to_its_command():
    assert [(page.name, each) for page in PAGES for each in stray_options(page.read_text())] == []
    wrong = "`ndnapp call --renew`, `enrol --renew`, `--stay`, `--carry-incidents`\n```sh\nndnapp office --at X\n```"
    assert [option for option, _ in stray_options(wrong)] == ["--at", "--renew", "--carry-incidents"]


def test_the_pages_that_the_source_cites_exist():
    cited = {
        page for each in ROOT.glob("ndnapp/**/*.py") for page in re.findall(r"docs/\w+\.md", each.read_text())
    }
    assert cited and all((ROOT / each).exists() for each in cited), cited


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            assert (target := page.parent / path if path else page).exists(), (page, path)
            assert not anchor or anchor in anchors(target), (page, path, anchor)


def test_the_examples_for_staff_run_one_after_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roster.csv").write_text("id,role,agency\nmedic-1,nurse,fire\n")
    Path("staff.csv").write_text("id,lat,lon\nmedic-1,34.49,135.31\n")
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
