from tests.web.route_types import WRITTEN, generated


def test_the_pages_types_are_those_of_the_servers():
    assert WRITTEN.read_text() == generated(), "run `python -m tests.web.route_types`"
