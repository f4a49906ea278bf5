"""A rule's JSON loads whole, or gets one clear error."""

import copy
import functools

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_subgroups import Rule
from sklearn_subgroups._core.errors import InputError
from sklearn_subgroups._core.rules import DateRange, Interval, Levels, rule

CLAUSE = [
    Interval("age", 0, 40.0, 60.0),
    Levels("site", 1, ("North",), ("North", "South")),
    DateRange("joined", 2, 0.0, timezone="Europe/Berlin"),
]
SOUND = Rule([CLAUSE], n_columns=3, named=True).to_dict()
X = pd.DataFrame({"age": [50], "site": ["North"], "joined": [pd.Timestamp("2020-01-01")]})
DEEP = functools.reduce(lambda inner, _: [inner], range(2000), [])


def damaged(where, key, value):
    data = copy.deepcopy(SOUND)
    (data if where is None else data["any_of"][0][where])[key] = value
    return data


FAULTS = [
    (None, "any_of", [{}]),
    (None, "any_of", "all"),
    (None, "any_of", DEEP),
    (None, "named", 1),
    (None, "n_columns", -1),
    (None, "none_of", []),
    (None, "format_version", DEEP),
    (None, "format_version", True),
    (0, ">", True),
    (0, ">", "40"),
    (0, ">", 10**400),
    (0, ">", 10**5000),
    (0, ">", float("nan")),
    (0, ">", 70),
    (0, ">=", 50),
    (0, "present", "false"),
    (0, "present", False),
    (0, "column", 3),
    (0, "position", 3),
    (0, "kind", []),
    (1, "levels", "North"),
    (1, "levels", [None]),
    (1, "known", DEEP),
    (2, ">=", ""),
    (2, ">=", "today"),
    (2, ">=", "2021-02-30"),
    (2, ">=", "2021-02-01 10:00+01:00"),
    (2, "timezone", "Mars/Olympus"),
    (2, "timezone", 3),
]


@pytest.mark.parametrize("fault", FAULTS, ids=[f"{where} {key}" for where, key, _ in FAULTS])
def test_damage_is_refused_in_few_words(fault):
    with pytest.raises(InputError, match=r"^This rule (is damaged|has no valid).{20,250}$"):
        Rule.from_dict(damaged(*fault))


def test_a_vast_rule_is_refused_but_a_saved_model_keeps_its_own(monkeypatch):
    sound = Rule.from_dict(SOUND)
    monkeypatch.setattr(rule, "MAX_CONDITIONS", 2)
    with pytest.raises(InputError, match=r"3 conditions.*limit is 2"):
        Rule.from_dict(SOUND)
    assert copy.deepcopy(sound) == sound


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
JSON = st.recursive(
    LEAVES, lambda own: st.lists(own) | st.dictionaries(st.text(), own), max_leaves=4
)
PLACES = [(None, key) for key in SOUND] + [(j, k) for j in range(3) for k in SOUND["any_of"][0][j]]


@settings(max_examples=300)
@given(st.sampled_from(PLACES), JSON)
def test_any_value_in_any_place_loads_whole_or_is_refused(place, value):
    try:
        loaded = Rule.from_dict(damaged(*place, value))
        loaded.mask(X)
        loaded.to_sql()
    except InputError:
        return
    assert Rule.from_dict(loaded.to_dict()) == loaded
