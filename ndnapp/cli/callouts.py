"""The commands of staff who are sent to a call."""

import click

from ndnapp.cli.common import say
from ndnapp.cli.staff_common import Handle, on_device
from ndnapp.liveplan.callouts import ANSWERS, RECALLED
from ndnapp.responder.commands import callouts


def _describe(result: callouts.Callouts) -> None:
    if not result["callouts"]:
        say("You have not been sent to any call.")
    for each in result["callouts"]:
        state = each["step"].replace("_", " ") + ", RECALLED" * (RECALLED in each["times"])
        state += ", URGENT" if each["urgent"] else ""
        mark = "EXERCISE. " if each["exercise"] else ""
        say(
            f"{mark}Callout {each['id'][:8]}: call {each['number']}, {each['kind']}, from {each['by']}; {state}"
        )
        radius = f" within {each['accuracy_m']:,.0f} m" if each["accuracy_m"] else ""
        say(f"  Place: lat {each['lat']:.6f}, lon {each['lon']:.6f}{radius}")
        if other := each["other_place"]:
            what = "The call was made" if other["what"] == "first" else "The caller's phone is now"
            say(
                f"  {what} {other['distance_m']:,} m from there, at lat {other['lat']:.6f}, lon {other['lon']:.6f}"
            )
        labels = ("Near", "Address", "Floor", "Name", "Text", "Medical note")
        words = (
            each["nearest"],
            each["address"],
            each["floor"],
            each["name"],
            each["text"],
            each["medical_note"],
        )
        for label, text in zip(labels, words, strict=True):
            if text:
                say(f"  {label}: {text}")


@click.group()
def callout() -> None:
    """See and answer the calls that a dispatcher has sent you to."""


@callout.command("list")
@on_device
def list_callouts(device: Handle) -> None:
    """List those that you have not cleared."""
    device.report(device.ask(callouts.callouts), _describe)


@callout.command()
@click.argument("step", type=click.Choice([each.replace("_", "-") for each in ANSWERS]))
@click.argument("which", metavar="[ID]", default="")
@on_device
def answer(device: Handle, step: str, which: str) -> None:
    """Tell the dispatcher how far you are. Give the start of its ID if you have several."""
    device.report(device.ask(callouts.answer_callout, step.replace("-", "_"), which), _describe)
