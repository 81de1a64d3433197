"""The `ndnapp` command. Each subcommand's module loads only when it is used, so that a call starts fast."""

import gc
import logging
import sqlite3
import sys
from importlib import import_module
from typing import NoReturn

import click

from ndnapp.base.errors import InputError, NdnappError
from ndnapp.cli.common import printable
from ndnapp.cli.examples import add_examples
from ndnapp.cli.interruption import loading
from ndnapp.cli.missing import what_to_install

_MODULES = {
    "town": "town",
    "call": "call",
    "office": "services",
    "dispatch": "dispatch",
    "warning": "warning",
    "exercise": "exercise",
    "responder": "responder",
    "site": "site",
    "callout": "callouts",
    "incident": "incident",
    "chat": "chat",
    "triage": "triage",
    "next": "liveplan",
    "post": "liveplan",
    "hospital": "transport",
    "ambulance": "transport",
    "street": "streets",
    "plan": "plan",
    "node": "node",
    "keygen": "responder",
    "protect": "protect",
    "sign-in": "pages",
    "poster": "pages",
    "forwarder": "forwarder",
    "kgc": "kgc",
    "areas": "areas",
    "locate": "locate",
    "map": "maps",
    "status": "status",
    "trace": "trace",
    "doctor": "doctor",
    "demo": "testbed",
    "testbed": "testbed",
    "bench": "bench",
}


def _lacking(name: str, error: ModuleNotFoundError) -> click.Command:
    """Stands for a command, so that the others can still be listed."""

    def refuse() -> None:
        raise error

    return click.Command(
        name,
        {"ignore_unknown_options": True, "allow_extra_args": True},
        refuse,
        short_help="Not in this install. Run it to see what it needs.",
        add_help_option=False,
    )


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        try:
            with loading():
                defined = vars(import_module(f"{__package__}.{_MODULES[cmd_name]}")).values()
        except ModuleNotFoundError as error:
            return _lacking(cmd_name, error)
        command = next(each for each in defined if isinstance(each, click.Command) and each.name == cmd_name)
        add_examples(command, cmd_name)
        return command


class _PlainFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"ndnapp: {printable(record.message)}"


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="ndnapp")
@click.option("-v", "--verbose", is_flag=True, help="Log more, with tracebacks for internal errors.")
def _ndnapp(verbose: bool) -> None:
    """Emergency communication over Named Data Networking. Try: ndnapp demo"""
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("ndnapp").setLevel(logging.DEBUG if verbose else logging.WARNING)


def _fail(error: object, status: int) -> NoReturn:
    click.echo(f"ndnapp: {printable(str(error))}", err=True)
    sys.exit(status)


def run_command() -> None:
    """Exits with 2 for input that cannot be used, and with 1 for any other failure."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    gc.set_threshold(20_000)  # By default, loading a large log spends a fifth of its time collecting nothing.
    # python-ndn loads Cryptodome, which parses C declarations for 0.1 s if it finds cffi, and else uses ctypes.
    sys.modules.setdefault("cffi", None)  # type: ignore[arg-type]
    try:
        _ndnapp(prog_name="ndnapp")
    except InputError as error:
        _fail(error, 2)
    except (NdnappError, OSError) as error:
        _fail(error, 1)
    except ModuleNotFoundError as error:
        _fail(what_to_install(error), 1)
    except sqlite3.Error as error:
        _fail(f"the database failed: {error}", 1)
