"""Locking a centre: its database is sealed, and no secret stays beside it."""

from pathlib import Path

from ndnapp.base.errors import InputError
from ndnapp.kgc.centre import Centre
from ndnapp.kgc.shares import Split
from ndnapp.kgc.vault import shredding


def lock_centre(centre: Centre, split: Split) -> list[Path]:
    """Gives the bundles that it left, because a program has its database beside them."""
    if split.out.resolve().is_relative_to(centre.folder.resolve()):
        raise InputError("the shares must not lie in the centre's folder; name another, such as a stick")
    servers = centre.servers()
    bundles = [each for each in map(centre.bundle_path_within, centre.members()) if each.exists()]
    in_use = [each for each in bundles if each.with_suffix(".db").exists()]
    centre.vault.lock_anew(split, centre.public.anchor.holder)
    for name, pem in servers.items():
        centre.keep_server(name, pem)
    for path in (*(each for each in bundles if each not in in_use), *centre.folder.glob("https/*.pem")):
        with shredding(path):
            path.unlink()
    return in_use


def unlock_centre(centre: Centre) -> None:
    """The centre must then be closed."""
    if not centre.is_locked:
        raise InputError(f"the centre in {centre.folder} is not locked")
    centre.hand_out_to(centre.folder)
    centre.reissue()
    centre.vault.unlock()
