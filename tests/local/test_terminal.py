from freshframe.control.view import Slot
from freshframe.local.terminal import Hints, slot_line
from tests.web import stage


def test_a_stream_that_finds_nothing_gets_one_hint_and_is_not_shown_as_failing():
    def slot(status):
        found = stage.condition("ObjectsFound", status, "NothingFound", "check [the] format")
        return Slot(0, stage.pool().resource, (stage.resource("shop/till", found),), {})

    hints = Hints()
    given = [[str(h) for h in hints.new_in(slot(s))] for s in ("Unknown", "True", "False", "False")]
    assert given == [[], [], ["Hint for shop/till: check [the] format"], []]
    assert "NothingFound" not in slot_line(slot("False"))
