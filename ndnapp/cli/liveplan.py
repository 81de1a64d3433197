"""Planning on an incident: next and post."""

from typing import Final

import click

from ndnapp.cli.common import print_table, say
from ndnapp.cli.situation_display import print_unlisted
from ndnapp.cli.staff_common import Handle, at_option, incident_option, on_device
from ndnapp.cli.streets import say_map_use
from ndnapp.liveplan.ground import WHY_STRAIGHT
from ndnapp.maps.addresses import nearest_words
from ndnapp.responder.commands import chat, plans
from ndnapp.responder.commands.kit import Point


def _way(each: plans.Way) -> str:
    heading = f"{each['distance_m']} m {each['direction']} ({each['bearing_deg']}°)"
    return f"{heading}, at lat {each['lat']}, lon {each['lon']}"


def _print_walk(walks: list[plans.Walk]) -> None:
    if walks and walks[0]["by"] == "streets":
        say(f"That is {walks[0]['distance_m']} m on foot, by the streets.")
    elif walks and walks[0]["by"] in WHY_STRAIGHT:
        say(f"That is a straight line: {WHY_STRAIGHT[walks[0]['by']]}.")


def _print_next(found: plans.Trip) -> None:
    if found["beaten_by"]:
        say(f"{found['beaten_by']} claimed your victim first, so you have a new one.")
    if found["reached"]:
        say(f"You are with {found['reached']}. Say --done when you have finished.")
    elif target := found["next"]:
        verb = "Going to" if found["claimed"] else "Next:"
        say(f"{verb} {target['id']} ({target['category'].upper()}), {_way(target)}")
        if near := nearest_words(target):
            say(f"They are {near}")
        _print_walk(found["walks"])
    else:
        say("Nobody is waiting for you.")
    if found["post"] and found["job"] == "carry":
        say(f"Carry them to {found['post']['name']}, a further {_way(found['post'])}")
        _print_walk(found["walks"][1:])
    if later := found["route"][0 if found["reached"] and not found["claimed"] else 1 :]:
        say(
            f"Then {', '.join(each['id'] for each in later[:3])}"
            + f" and {len(later) - 3} more" * (len(later) > 3)
        )
    for left, problem in (
        (found["unlocated"], "No position for"),
        (found["unplaced"], "No post has room for"),
        ([each["id"] for each in found["given_up"]], "You have given up"),
    ):
        if left:
            say(f"{problem} {len(left)}: {', '.join(left[:5])}")
    if found["map"]["state"] not in ("in_use", "none"):
        say_map_use(found["map"])


@click.command("next")
@on_device
@incident_option
@at_option("Where you are.")
@click.option("--go", is_flag=True, help="Claim them, so that nobody else is sent.")
@click.option("--victim", metavar="ID", help="With --go: claim this one instead.")
@click.option("--arrived", "arrive", is_flag=True, help="You are with them.")
@click.option("--done", "finish", is_flag=True, help="You have treated them, or carried them to the post.")
@click.option("--release", is_flag=True, help="Give up your victim, who is then offered to others.")
def next_victim(
    device: Handle, incident: str | None, at: Point | None, victim: str | None, **steps: bool
) -> None:
    """Say whom to reach next, how far and in which direction.

    \b
    Example:
      ndnapp next --at 34.49,135.31 --go
    """
    step, *others = [name for name, is_given in steps.items() if is_given] or [""]
    if others:
        raise click.UsageError("give only one of --go, --arrived, --done and --release")
    if victim and step != "go":
        raise click.UsageError("--victim goes with --go")
    if at and step:
        device.ask(chat.here, at=at)
    if step == "go":
        found = device.ask(plans.go, victim, incident)
    elif step:
        found = device.ask(
            {"arrive": plans.arrive, "finish": plans.finish, "release": plans.release}[step], incident
        )
    else:
        found = device.ask(plans.next_, at, incident)
    device.report(found, _print_next)


def _print_posts(found: plans.Posts) -> None:
    columns: Final = ("name", "lat", "lon", "capacity", "present")
    print_table(columns, ([each[c] for c in columns] for each in found["posts"]))
    print_unlisted(found)


@click.group()
def post() -> None:
    """Place and close an incident's medical posts."""


@post.command()
@on_device
@incident_option
@click.argument("name")
@at_option("Where it is.")
@click.option("--capacity", type=click.IntRange(0, 1_000_000), help="By default, what it was, or no limit.")
@click.option("--no-limit", is_flag=True, help="Undo --capacity.")
def place(
    device: Handle, incident: str | None, name: str, at: Point | None, capacity: int | None, no_limit: bool
) -> None:
    """Open the post NAME, or move or resize it."""
    if not at:
        raise click.UsageError("give --at")
    device.report(device.ask(plans.place_post, name, at, capacity, incident, no_limit), _print_posts)


@post.command()
@on_device
@incident_option
@click.argument("name")
def close(device: Handle, incident: str | None, name: str) -> None:
    """Send nobody more to the post NAME."""
    device.report(device.ask(plans.close_post, name, incident), _print_posts)


@post.command("list")
@on_device
@incident_option
def list_posts(device: Handle, incident: str | None) -> None:
    """List the open posts."""
    device.report(device.ask(plans.posts, incident=incident), _print_posts)
