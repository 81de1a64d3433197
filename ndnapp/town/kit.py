"""A kit from which a machine with no internet installs a site: this very installation, and the site's folder."""

import io
import platform
import re
import sys
import tarfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import ndnapp
from ndnapp.base.errors import InputError
from ndnapp.base.locks import is_in_use
from ndnapp.town.founding import filling
from ndnapp.town.settings import FILE_NAME, read_settings

_LEFT_BEHIND = ("kgc", "cards", "logs", "ndn.sock")  # The centre and unprinted cards must not travel.
_INSTALL = """\
#!/bin/sh
# Installs ndnapp and one site, with no network. Run it as root.
set -eu
kit=$(cd "$(dirname "$0")" && pwd)
program=${{NDNAPP_PROGRAM:-/opt/ndnapp}} site=${{NDNAPP_SITE:-/var/lib/ndnapp/site}} bin=${{NDNAPP_BIN:-/usr/local/bin}}
python=$(command -v python{python} || true)
if [ -z "$python" ] || [ "$(uname -sm)" != "{machine}" ]; then
    echo "This kit is for Python {python} on {machine}. Make one on a machine like this one." >&2
    exit 1
fi
"$python" -m venv --clear --without-pip "$program"
tar -xf "$kit/packages.tar" --no-same-owner -C "$program/lib/python{python}/site-packages"
"$program/bin/python" -m compileall -qq "$program/lib" || true
printf '#!/bin/sh\\nexec "%s/bin/python" -m ndnapp "$@"\\n' "$program" > "$bin/ndnapp"
chmod 755 "$bin/ndnapp"
if [ -e "$site" ]; then
    echo "$site is there already, so only the program was replaced."
else
    id ndnapp > /dev/null 2>&1 || useradd --system --home-dir "$site" ndnapp
    mkdir -p "$site"
    tar -xf "$kit/site.tar" -C "$site"
    chown -R ndnapp: "$site"
    chmod 700 "$site"
fi
"$bin/ndnapp" town install "$site"
"""


def _needed(
    name: str, extras: frozenset[str], found: dict[str, metadata.Distribution], seen: set[object]
) -> None:
    """Whatever is installed of what it requires. A marker that left something out here leaves it out there."""
    try:
        distribution = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return
    if (key := (distribution.name, extras)) in seen:
        return
    seen.add(key)
    found[distribution.name] = distribution
    for line in distribution.requires or ():
        wanted, only_for = (
            re.match(r"([\w.-]+)\s*(?:\[(.*?)\])?", line),
            re.findall(r"extra\s*==\s*.([\w.-]+)", line),
        )
        if wanted and (not only_for or extras.intersection(only_for)):
            _needed(wanted[1], frozenset(re.findall(r"[\w.-]+", wanted[2] or "")), found, seen)


def _installed_files() -> Iterator[tuple[Path, str]]:
    """Each with its name in site-packages. ndnapp's own are read from where they run, which may be a checkout."""
    _needed("ndnapp", frozenset(), found := dict[str, metadata.Distribution](), set())
    own = Path(ndnapp.__file__).parent
    yield from (
        (each, f"ndnapp/{each.relative_to(own)}") for each in sorted(own.rglob("*")) if each.is_file()
    )
    for name, distribution in found.items():
        if name != "ndnapp":
            inside = (each for each in distribution.files or () if ".." not in each.parts)
            yield from ((Path(str(each.locate())), str(each)) for each in inside)


def _add_own_metadata(archive: tarfile.TarFile) -> None:
    own = metadata.distribution("ndnapp")
    text = (own.read_text("METADATA") or own.read_text("PKG-INFO") or "").encode()
    entry = tarfile.TarInfo(f"ndnapp-{own.version}.dist-info/METADATA")
    entry.size = len(text)
    archive.addfile(entry, io.BytesIO(text))


def make_kit(folder: Path, out: Path) -> None:
    read_settings(folder)
    if is_in_use(folder / FILE_NAME):
        raise InputError(
            f"`ndnapp town run` is running in {folder}, so its files are changing; stop it first"
        )
    if out.resolve().is_relative_to(folder.resolve()):
        raise InputError("the kit cannot be inside the folder that it holds; name another with --out")
    with filling(out):
        with tarfile.open(out / "packages.tar", "w", dereference=True) as archive:
            for path, name in _installed_files():
                if path.suffix != ".pyc" and "node_modules" not in path.parts[-6:] and path.is_file():
                    archive.add(path, name)
            _add_own_metadata(archive)
        with tarfile.open(out / "site.tar", "w") as archive:
            for each in sorted(folder.iterdir()):
                if each.name not in _LEFT_BEHIND:
                    archive.add(each, each.name)
        python, machine = "{}.{}".format(*sys.version_info), f"{platform.system()} {platform.machine()}"
        (out / "install.sh").write_text(_INSTALL.format(python=python, machine=machine))
        (out / "install.sh").chmod(0o755)
