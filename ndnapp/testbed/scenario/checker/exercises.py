"""An exercise beside real work. What is an exercise's is known from what people did, and never from its mark."""

from collections.abc import Iterator

from ndnapp.testbed.scenario.checker.story import Problem, Story


def check_apart(story: Story) -> Iterator[Problem]:
    """At every moment."""
    played = story.exercise
    for office, rows in played.desks.items():
        for row in rows:
            if not row.is_played and (row.exercise or row.is_practice):
                yield Problem("mixed", office, "shows a real call as an exercise's or a practice")
            elif row.is_played and (row.exercise != played.id or not row.is_practice):
                yield Problem("mixed", office, "shows an exercise's call without both marks")
            elif row.is_played and office not in played.offices:
                yield Problem("mixed", office, "has a call of an exercise that it takes no part in")
            if row.exported_as != ["exercise" if row.is_played else "real"]:
                yield Problem("mixed", office, "has a call that is not in its own export alone")
    for name, scenes in played.scenes.items():
        for scene in scenes:
            if scene.reports_played != {bool(scene.exercise)}:
                yield Problem("mixed", name, "is shown an incident whose reports do not all fit its mark")
            if any(each != (bool(scene.exercise), scene.exercise) for each in scene.victims):
                yield Problem("mixed", name, "is shown a victim who does not fit their incident's mark")
            if scene.total != len(scene.victims):
                yield Problem("mixed", name, "has a count of other victims than its incident's")
    for node, warnings in played.warnings_shown.items():
        if any(each.is_played != each.is_marked for each in warnings):
            yield Problem("mixed", node, "shows a warning with the wrong mark")


def check_exercise(story: Story) -> Iterator[Problem]:
    """Once the faults have ended. While it goes on its calls must be shown, and after its end nothing of it."""
    played = story.exercise
    showing = {
        row.words: office
        for office, rows in played.desks.items()
        for row in rows
        if row.is_played and row.is_open
    }
    if not played.has_ended:
        # An office that has lost its database may have lost the exercise too.
        is_known = (
            not story.disk_faults and not story.damaged and not story.promoted and not played.may_have_ended
        )
        for words in sorted(played.calls - showing.keys()) if is_known else ():
            yield Problem("lost", words, "is an exercise's call that no office shows")
        return
    for office in sorted(set(showing.values())):
        yield Problem("unended", office, "has a call open after its exercise's end")
    for name, scenes in played.scenes.items():
        if any(each.exercise and not each.has_ended for each in scenes):
            yield Problem("unended", name, "has an incident going on after its exercise's end")
    for node, warnings in played.warnings_shown.items():
        # A node that was restored, or whose disk was full, may have lost the word that withdrew one.
        if not story.disk_faults and any(each.is_played for each in warnings):
            yield Problem("unended", node, "shows a warning after its exercise's end")
