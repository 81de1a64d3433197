import asyncio
from pathlib import Path

import click

from ndnapp.cli.common import run, say
from ndnapp.emulator.server import EmbeddedForwarder


@click.command()
@click.option(
    "--socket", "path", type=click.Path(path_type=Path), required=True, help="The Unix socket to make."
)
@click.option("--udp-port", type=click.IntRange(0, 65535), default=0, help="For links.")
@click.option(
    "--listen",
    metavar="HOST",
    help="Link to other machines, and take their links and callers at this address, by UDP and TCP.",
)
def forwarder(path: Path, udp_port: int, listen: str | None) -> None:
    """Run the embedded forwarder, in place of NFD. Without --listen, it takes no links, and keeps to loopback.

    \b
    Example:
      ndnapp forwarder --socket /tmp/ndnapp.sock
    """

    async def serve() -> None:
        async with EmbeddedForwarder(path, udp_port, listen):
            say(f"Listening. Use: export NDN_CLIENT_TRANSPORT=unix://{path.absolute()}")
            await asyncio.Event().wait()

    run(serve(), is_service=True)
