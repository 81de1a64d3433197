"""Bringing the other sites up to date. Each gets one file, sealed under its own key, which any stick may carry."""

import io
import zipfile
from pathlib import Path

import msgspec

from ndnapp.base import sealing
from ndnapp.base.errors import DecodeError, InputError
from ndnapp.base.storage import decode_document, read_bytes, write_atomically
from ndnapp.credentials.bundle import Bundle
from ndnapp.health.register import REGISTER_NAME, Listed, Register
from ndnapp.town.settings import FILE_NAME, read_settings
from ndnapp.town.sites import (
    GIVEN_FILES,
    files_of,
    node_file,
    own_node,
    put_files,
    register_of,
    require_hall,
    save_register,
)
from ndnapp.town.staff_cards import STAFF_BUNDLE

SUFFIX, _HEADER, _MOST_BYTES = ".update", b"ndnapp update\n\x01", 2_000_000_000


def _key(node: Bundle) -> bytes:
    return node.identity.secret("a site's update")


def _standing_sites(hall: Path, register: Register) -> list[Listed]:
    """With their newest certificates, and without those that have been revoked."""
    own = own_node(hall, read_settings(hall))
    revoked = own.public.new_trust().revocations.key_ids
    nodes = [own, *(Bundle.load(hall / node_file(each.node.holder), "node") for each in register.sites[1:])]
    return [
        msgspec.structs.replace(site, certificate=node.identity.certificate.wire)
        for site, node in zip(register.sites, nodes, strict=True)
        if node is own or node.identity.certificate.key_id not in revoked
    ]


def write_updates(hall: Path, out: Path) -> dict[str, Path]:
    """Gives each site's file."""
    register = register_of(hall, require_hall(hall))
    register.sites = _standing_sites(hall, register)
    save_register(hall, register)
    written = {}
    for site in register.sites[1:]:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, data in files_of(hall, site).items():
                archive.writestr(name, data)
        node = node_file(site.node.holder)
        written[site.name] = out / node.with_suffix(SUFFIX).name
        write_atomically(
            written[site.name], _HEADER + sealing.seal(_key(Bundle.load(hall / node)), packed.getvalue())
        )
    return written


def _files_in(made: Path, node: Bundle) -> dict[str, bytes]:
    """New keys cannot be sealed under the old ones, which the thief of a centre has too."""
    theirs = own_node(made, read_settings(made))
    anchors = theirs.public.anchor.key_id, *Register.load(made).earlier_anchors
    if theirs.name != node.name or node.public.anchor.key_id not in anchors:
        raise InputError(f"{made} is the folder of another site, or of another town")
    paths = [*made.glob("bundles/*/*.bundle"), *(made / each for each in (STAFF_BUNDLE, *GIVEN_FILES))]
    return {each.relative_to(made).as_posix(): each.read_bytes() for each in paths if each.exists()}


def apply_update(folder: Path, source: Path, *, new_keys: bool = False) -> None:
    """`source` is the site's file, or a folder that holds it. With `new_keys`, one that `town site` has made anew."""
    settings = read_settings(folder)
    node = own_node(folder, settings)
    if (source / FILE_NAME).exists():
        if not new_keys:
            raise InputError(
                f"{source} is a site's folder, and nothing in it proves that the hall made it. "
                "If you have carried it from the hall yourself, add --new-keys"
            )
        put_files(folder, _files_in(source, node))
        return
    path = source / node_file(node.name).with_suffix(SUFFIX).name if source.is_dir() else source
    if not (data := read_bytes(path, "the update", _MOST_BYTES)).startswith(_HEADER):
        raise InputError(
            f"{path} is no update that this release reads; `ndnapp town update` at the hall makes one"
        )
    try:
        archive = zipfile.ZipFile(io.BytesIO(sealing.unseal(_key(node), data[len(_HEADER) :])))
    except DecodeError:
        raise InputError(
            f"{path} is damaged, or is for another site than {settings.name}. If this site has been given new keys, "
            "make its folder again with `ndnapp town site`, and give that to --from with --new-keys"
        ) from None
    files = {name: archive.read(name) for name in archive.namelist()}
    if any(
        not (folder / name).resolve().is_relative_to(folder.resolve())
        for name in files
        if ".." in name or name[0] == "/"
    ):
        raise InputError(f"{path} names a file outside the site's folder")
    if (
        decode_document(files[REGISTER_NAME], str(path), "list of sites")["edition"]
        < Register.load(folder).edition
    ):
        raise InputError(f"{path} is older than what this site has, so nothing was changed")
    put_files(folder, files)
