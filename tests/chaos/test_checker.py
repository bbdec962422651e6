import json

import pytest

from tests.chaos import mishaps
from tests.chaos.checker import compare_events, tally_incidents
from tests.chaos.faults import OF_BROKERS
from tests.chaos.schedule import DECK, draw


def event(number, value=0):
    return json.dumps({"id": number, "series": "load", "type": "anomaly.opened", "value": value}).encode()


@pytest.mark.parametrize(
    ("found", "counts"),
    [
        ([event(1), event(2)], (0, 0, 0)),
        ([event(1)], (1, 0, 0)),
        ([event(1), event(1), event(2)], (0, 1, 0)),
        ([event(1), event(2, value=7)], (0, 0, 1)),
        ([event(1), event(2), event(3)], (0, 0, 1)),
        ([event(2), event(1)], (0, 0, 1)),
    ],
)
def test_lost_repeated_and_different_events_are_told_apart(found, counts):
    assert compare_events([event(1), event(2)], found)[1:] == counts


@pytest.mark.parametrize(
    ("steps", "counts"),
    [
        ("opened updated closed", (0, 0, 0)),
        ("opened updated", (1, 0, 0)),
        ("closed", (1, 0, 0)),
        ("opened closed closed", (0, 1, 0)),
        ("opened opened closed", (0, 1, 0)),
        ("opened closed updated", (0, 0, 1)),
    ],
)
def test_an_incident_must_open_once_and_close_once(steps, counts):
    events = [{"id": number, "type": f"anomaly.{step}"} for number, step in enumerate(steps.split())]
    assert tally_incidents({"one": events})[1:] == counts


def test_a_run_of_mishaps_begins_with_the_upgrade_and_has_every_kind():
    kinds = [lanes[0][0].kind for lanes in mishaps.draw(1, 13)]
    assert kinds[0] == "upgrade"
    assert set(kinds) >= mishaps.MISHAPS.keys()


def test_an_id_that_the_replay_also_gives_twice_is_repeated():
    twins = [event(1), event(1, value=7)]
    assert compare_events(twins, twins).repeated == 1


def test_nothing_to_compare_is_no_pass():
    assert not compare_events([], []).is_exact


def test_a_seed_gives_one_schedule_and_it_has_every_kind_of_fault():
    assert draw(1, 104) == draw(1, 104) != draw(2, 104)
    faults = [fault for lanes in draw(1, 104) for lane in lanes for fault in lane]
    assert len(faults) == 104
    assert {(fault.kind, fault.step) for fault in faults} == {*DECK, *((kind, None) for kind in OF_BROKERS)}
