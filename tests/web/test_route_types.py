from tests.web import desk_types
from tests.web.route_types import WRITTEN, generated


def test_the_pages_types_are_those_of_the_servers():
    assert WRITTEN.read_text() == generated(), "run `python -m tests.web.route_types`"


def test_the_desks_types_are_those_of_its_server():
    assert desk_types.WRITTEN.read_text() == desk_types.generated(), "run `python -m tests.web.desk_types`"
