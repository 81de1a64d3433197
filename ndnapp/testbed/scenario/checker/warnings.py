"""Public warnings: each is shown at every node, inside its area and nowhere else, until it is cancelled."""

from collections.abc import Iterator

from ndnapp.testbed.scenario.checker.story import Problem, Story


def check_warnings(story: Story) -> Iterator[Problem]:
    for (node, lat, lon), shown in story.warnings_shown.items():
        for event in set(shown) - story.warnings.keys():
            yield Problem("invented", node, f"shows the warning {event}, which nobody issued")
        for event, area, is_sure, is_cancelled in story.warnings.values():
            is_inside = area.metres_beyond(lat, lon) <= 0
            if event not in shown:
                if is_inside and is_sure and is_cancelled is False:
                    yield Problem("unwarned", event, f"is not shown at {node}")
            elif is_cancelled or not is_inside:
                why = "was cancelled" if is_cancelled else "is for another place"
                yield Problem("false state", event, f"{why}, and is shown at {node}")
