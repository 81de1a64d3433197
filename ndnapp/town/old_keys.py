"""Setting aside what belongs to a town's earlier keys. Nothing is deleted."""

import itertools
import shutil
from pathlib import Path


def new_aside(folder: Path) -> Path:
    aside = next(each for n in itertools.count(1) if not (each := folder / f"old-keys-{n}").exists())
    aside.mkdir(mode=0o700)
    return aside


def move_aside(path: Path, folder: Path, aside: Path) -> None:
    if path.exists():
        shutil.move(path, _place_for(path, folder, aside))


def _place_for(path: Path, folder: Path, aside: Path) -> Path:
    place = aside / (path.relative_to(folder) if path.is_relative_to(folder) else path.name)
    place.parent.mkdir(parents=True, exist_ok=True)
    return place


def set_aside(bundle: Path, folder: Path, aside: Path) -> None:
    """Its database holds what the old keys signed, and a copy of the bundle goes on opening that."""
    shutil.copy2(bundle, _place_for(bundle, folder, aside))
    for suffix in (".db", ".db-wal", ".db-shm"):
        move_aside(bundle.with_suffix(suffix), folder, aside)
