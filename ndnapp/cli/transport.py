import click

from ndnapp.cli.common import local_time, print_table, say
from ndnapp.cli.staff_common import Handle, at_option, incident_option, on_device
from ndnapp.responder.commands import transport
from ndnapp.responder.commands.kit import Point
from ndnapp.responder.commands.transport import Ambulances, Departed, Hospitals
from ndnapp.triage.hospitals import BEDS

_COUNT = click.IntRange(0, 100_000)


def _print_hospitals(found: Hospitals) -> None:
    print_table(
        ["hospital", *BEDS, "on the way", "arrived", "km", ""],
        (
            [
                each["name"],
                *(f"{each['taken'][bed]}/{each['beds'][bed]}" for bed in BEDS),
                len(each["on_the_way"]),
                len(each["arrived"]),
                None if each["distance_m"] is None else f"{each['distance_m'] / 1000:.1f}",
                "" if each["open"] else "not open",
            ]
            for each in found["hospitals"]
        ),
    )


def _print_ambulances(found: Ambulances) -> None:
    rows: list[list[object]] = []
    for each in found["ambulances"]:
        state = "carrying" if each["aboard"] else "free" if each["in_service"] else "not in service"
        rides = [
            [
                r["victim"],
                r["hospital"],
                local_time(r["left_at"]),
                r["arrived_at"] and local_time(r["arrived_at"]),
            ]
            for r in each["rides"]
        ]
        rows += [[each["name"], state, *ride] for ride in rides] or [[each["name"], state]]
    print_table(["ambulance", "state", "victim", "to", "left", "arrived"], rows)


def _print_departed(found: Departed) -> None:
    _print_ambulances(found)
    for warning in found["warnings"]:
        say(f"Warning: {warning}")


@click.group()
def hospital() -> None:
    """List an incident's hospitals, and the beds that they offer."""


@hospital.command("set")
@on_device
@incident_option
@click.argument("name")
@click.option("--red", type=_COUNT)
@click.option("--yellow", type=_COUNT)
@click.option("--green", type=_COUNT)
@click.option("--grey", type=_COUNT)
@at_option("Where it is, so that nearer hospitals are suggested first.")
def set_beds(device: Handle, incident: str | None, name: str, at: Point | None, **beds: int | None) -> None:
    """Say how many of each category the hospital NAME takes in all, with those already sent."""
    given = {category: count for category, count in beds.items() if count is not None}
    device.report(device.ask(transport.set_hospital, name, given, incident, at), _print_hospitals)


@hospital.command()
@on_device
@incident_option
@click.argument("name")
def close(device: Handle, incident: str | None, name: str) -> None:
    """Suggest the hospital NAME for nobody more."""
    device.report(device.ask(transport.close_hospital, name, incident), _print_hospitals)


@hospital.command("list")
@on_device
@incident_option
def list_hospitals(device: Handle, incident: str | None) -> None:
    """List the hospitals, with the beds that are taken and offered."""
    device.report(device.ask(transport.hospitals, incident=incident), _print_hospitals)


@click.group()
def ambulance() -> None:
    """Record who went in which ambulance, to where, and when."""


@ambulance.command()
@on_device
@incident_option
@click.argument("name")
def add(device: Handle, incident: str | None, name: str) -> None:
    """Put the ambulance NAME in service."""
    device.report(device.ask(transport.add_ambulance, name, incident), _print_ambulances)


@ambulance.command()
@on_device
@incident_option
@click.argument("name")
def remove(device: Handle, incident: str | None, name: str) -> None:
    """Take the ambulance NAME out of service. Its rides stay."""
    device.report(device.ask(transport.remove_ambulance, name, incident), _print_ambulances)


@ambulance.command()
@on_device
@incident_option
@click.argument("name")
@click.argument("victims", nargs=-1, required=True)
@click.option("--to", required=True, metavar="HOSPITAL")
def depart(device: Handle, incident: str | None, name: str, victims: tuple[str, ...], to: str) -> None:
    """Say that the ambulance NAME has left with VICTIMS."""
    device.report(device.ask(transport.depart, name, list(victims), to, incident), _print_departed)


@ambulance.command()
@on_device
@incident_option
@click.argument("name")
@click.option("--to", metavar="HOSPITAL", help="If it is not the one that it left for.")
def arrive(device: Handle, incident: str | None, name: str, to: str | None) -> None:
    """Say that all who are aboard the ambulance NAME have reached the hospital."""
    device.report(device.ask(transport.hand_over, name, to, incident), _print_ambulances)


@ambulance.command("list")
@on_device
@incident_option
def list_ambulances(device: Handle, incident: str | None) -> None:
    """List the ambulances, with every ride."""
    device.report(device.ask(transport.ambulances, incident=incident), _print_ambulances)
