"""The first promise: whatever a release offered by name is still offered."""

import json

import pytest

from tests.releases.public_names import LISTS, broken_promises, view_columns


def released(release, kind):
    names = json.loads((release / "names.json").read_text(encoding="utf-8"))[kind]
    assert names
    return names


@pytest.mark.parametrize("kind", LISTS)
def test_every_name_is_still_offered(release, kind):
    assert broken_promises(released(release, kind), LISTS[kind]()) == []


def test_every_view_keeps_its_columns_with_their_order_and_types(release, engine):
    with engine.connect() as connection:
        assert broken_promises(released(release, "views"), view_columns(connection)) == []


SEED = {"position": 1, "default": "0", "takes": ["integer"]}


@pytest.mark.parametrize(
    ("offered", "fault"),
    [
        ({}, "solve is gone"),
        ({"solve": {}}, "solve: seed is gone"),
        ({"solve": {"seed": SEED | {"position": 2}}}, "had position 1, and now has 2"),
        ({"solve": {"seed": SEED | {"default": "1"}}}, "had default 0, and now has 1"),
        ({"solve": {"seed": SEED | {"takes": ["string"]}}}, "had takes ['integer']"),
        ({"solve": {"seed": SEED, "size": {"required": True}}}, "size has become required"),
    ],
)
def test_a_change_that_would_break_a_caller_is_noticed(offered, fault):
    (found,) = broken_promises({"solve": {"seed": SEED}}, offered)
    assert fault in found


def test_offering_more_breaks_nothing():
    before = {"solve": {"problem": {"required": True}, "seed": SEED}}
    wider = {"problem": {"default": "None"}, "seed": SEED | {"takes": ["integer", "null"]}, "x": {}}
    wider |= {"x.key": {"required": True}}
    assert broken_promises(before, {"solve": wider, "new": {"y": {"required": True}}}) == []
