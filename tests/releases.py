"""The source of each release, from git."""

import subprocess

import pytest

from tests.support import ROOT

COMMITS = {
    "0.1.0": "16b863d66705f884af554fad97aaf56e9f82ca5b",
    "0.2.0": "33844f45b77ec7a2308d57ac1b5c864b119f8806",
}


def source_of(release, folder):
    archive = subprocess.run(["git", "archive", COMMITS[release], "ndnapp"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the git history of release {release}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder
