"""The options of the commands that serve pages, and the ways in to those pages."""

import functools
import re
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from ndnapp.base.errors import InputError
from ndnapp.base.storage import is_database_of
from ndnapp.cli.common import FILE, database_of, db_option, json_option, optional_bundle, report, say
from ndnapp.cli.maps import chosen_map, map_option
from ndnapp.cli.output import write_output
from ndnapp.credentials.files import SITE_BUNDLE
from ndnapp.web.options import WebOptions
from ndnapp.web.sign_ins import LINK_SECONDS, SignIns, sign_ins_path

tiles_option = click.option("--tiles", type=FILE, help="An MBTiles or PMTiles file, as the maps' background.")


def web_options(
    page: str, *, is_public: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Passes them to the command as `web`, which is None without --web."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.option(
            "--web", metavar="[HOST:]PORT", help=f"Serve {page}; on loopback, unless HOST says otherwise."
        )
        @click.option("--web-tls", type=FILE, help="Serve HTTPS with this file, from `kgc https`.")
        @click.option(
            "--web-name", multiple=True, help="A host name that it answers to. Links use the first."
        )
        @tiles_option
        @map_option
        @functools.wraps(command)
        def with_options(
            web: str | None, web_tls: Path | None, web_name: tuple[str, ...], tiles: Path | None, **rest: Any
        ) -> None:
            probe_port = rest.pop("web_probes", None)
            match = re.fullmatch(r"(?:\[?([^\[\]]+?)\]?:)?([0-9]{1,5})", web or "")
            if (web or web_tls or web_name or tiles or probe_port) and not (
                match and int(match[2]) < 1 << 16
            ):
                raise click.UsageError("give --web as PORT or HOST:PORT")
            found = chosen_map()
            options = match and WebOptions(
                match[1] or "127.0.0.1",
                int(match[2]),
                web_tls,
                web_name,
                tiles,
                found.path if found else None,
                probe_port,
            )
            command(web=options, **rest)

        probes_option = click.option(
            "--web-probes",
            type=click.IntRange(1, 65535),
            metavar="PORT",
            help="Also answer phones' captive-portal probes here, by plain HTTP. They come to port 80.",
        )
        return probes_option(with_options) if is_public else with_options

    return decorate


def _free_calls(database: Path, name: str) -> list[int]:
    from ndnapp.call.office.dispatch import Dispatcher  # Slow to import.
    from ndnapp.call.office.store import OfficeStore

    if not is_database_of(database, "office"):
        return []
    with closing(OfficeStore(database)) as store:
        return Dispatcher(store).release_all(name)


def _member_of(bundle: Path | None) -> dict[str, str]:
    from ndnapp.credentials.bundle import Bundle
    from ndnapp.credentials.staff import role_of

    if not bundle or bundle.name == SITE_BUNDLE or not bundle.with_name(SITE_BUNDLE).exists():
        return {}
    member = Bundle.load(bundle, "staff")
    return {"member": member.name, "role": role_of(member)}


@click.command("sign-in")
@click.argument("name")
@optional_bundle("Of the office or responder that serves it.")
@db_option
@click.option("--view-only", is_flag=True, help="For a wall display of the dispatcher's or commander's page.")
@click.option("--qr", is_flag=True, help="Also draw the link, for a phone's camera.")
@click.option("--revoke", is_flag=True, help="Sign NAME out everywhere instead.")
@json_option
def sign_in(
    name: str, bundle: Path | None, db: Path | None, view_only: bool, qr: bool, revoke: bool, as_json: bool
) -> None:
    """Print a one-time link that signs NAME in to an office's or a responder's pages.

    \b
    Example:
      ndnapp sign-in desk-1 --db misaki.db --qr
    """
    database = database_of(bundle, db)
    if not (path := sign_ins_path(database)).exists():
        if bundle and not bundle.exists():
            beside = ", ".join(sorted(each.name for each in bundle.parent.glob("*.bundle")))[:500]
            raise InputError(f"there is no bundle {bundle}" + f"; its folder has {beside}" * bool(beside))
        raise InputError(f"nothing has served pages from {database}; start it with --web first")
    with closing(SignIns(path)) as sign_ins:
        if revoke:
            ended, freed = sign_ins.end_all(name), _free_calls(database, name)
            words = f"Links and sign-ins ended: {ended}" + f". Calls freed: {len(freed)}" * bool(freed)
            report({"ended": ended, "freed": freed}, as_json, words)
            return
        link = sign_ins.new_link(name, view_only=view_only, **_member_of(bundle))
    report({"link": link}, as_json, link)
    if qr and not as_json:
        import segno

        segno.make_qr(link).terminal(compact=True)
    click.echo(f"It works once, within {LINK_SECONDS // 60} minutes.", err=True)


@click.command()
@click.argument("url")
@click.argument("file", type=FILE)
@click.option("--wifi", metavar="NAME", help="Add a code that joins this Wi-Fi network.")
@click.option("--wifi-password", help="It is printed on the poster.")
def poster(url: str, file: Path, wifi: str | None, wifi_password: str | None) -> None:
    """Write a PDF poster, in Japanese and English, that leads to the caller's page at URL.

    \b
    Example:
      ndnapp poster https://sos.example/ poster.pdf --wifi SOS
    """
    from ndnapp.web.poster import draw_poster

    write_output(file, draw_poster(url, wifi, wifi_password), 0o644)
    say(f"Wrote {file}. Try its codes with a phone before you put it up.")
