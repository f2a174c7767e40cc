"""Programs written against the last release keep working: nothing public is gone or changed."""

import json
from pathlib import Path

import pytest

from tests.support.release import CURRENT, run_against

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def surveys(release):
    trees = release, CURRENT
    old, new = (json.loads(run_against(tree, "public_names.py", release)) for tree in trees)
    assert [Path(old["tree"]), Path(new["tree"])] == [tree.resolve() for tree in trees]
    return old, new


def in_both(surveys, part):
    """What is absent altogether is for `test_every_name_imports` to report."""
    old, new = (survey[part] for survey in surveys)
    assert old
    return [(name, old[name], new[name]) for name in old if name in new]


def changes(old, new, where):
    """A table may gain keys, and a list of names may gain names."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from changes(value, new.get(key, "<gone>"), f"{where}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and where.rpartition(".")[2].isupper():
        if [each for each in new if each in old] != old:
            yield f"{where} was {old} and is {new}"
    elif old != new and (old != "an object" or new == "<gone>"):
        yield f"{where} was {old!r} and is {new!r}"


def broken_calls(old, new, where):
    """The ways in which a call that fitted `old` may not fit `new`, or may mean something else."""
    kinds = {parameter["kind"] for parameter in new}
    now = {parameter["name"]: parameter for parameter in new}
    positions = [parameter["name"] for parameter in new if parameter["kind"] in POSITIONAL]
    for position, parameter in enumerate(old):
        name, kind = parameter["name"], parameter["kind"]
        # Flax appends these to every module's own fields.
        is_positional = kind in POSITIONAL and name not in ("self", "parent")
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"{where} no longer takes *{name}"
        elif name not in now:
            if not {"VAR_POSITIONAL", "VAR_KEYWORD"} <= kinds:
                yield f"{where} lost {name}"
        elif is_positional and positions[position : position + 1] != [name]:
            yield f"{where} has moved {name}"
        elif "default" in parameter:
            default = now[name].get("default", "<gone>")
            yield from changes(parameter["default"], default, f"{where}'s default of {name}")
    for name in now.keys() - {parameter["name"] for parameter in old}:
        if "default" not in now[name] and not now[name]["kind"].startswith("VAR_"):
            yield f"{where} now needs {name}"


def assert_none(faults):
    faults = list(faults)
    assert not faults, "\n".join(["See bundl_jax/aliases/names.py.", *faults])


def test_every_name_imports(surveys):
    old, new = surveys
    assert len(old["signatures"]) > 500
    assert_none(sorted(set(new["missing"]) - set(old["missing"])))
    assert_none(f"{name} cannot be called" for name in old["signatures"].keys() - new["signatures"])


def test_every_call_still_fits(surveys):
    pairs = in_both(surveys, "signatures")
    assert_none(fault for name, old, new in pairs for fault in broken_calls(old, new, name))


@pytest.mark.parametrize("part", ["members", "bases"])
def test_classes_keep_their_attributes_and_bases(surveys, part):
    pairs = in_both(surveys, part)
    assert_none(f"{name} lost {lost}" for name, old, new in pairs for lost in set(old) - set(new))


def test_constants_keep_their_values(surveys):
    pairs = in_both(surveys, "values")
    pairs = [(n, old, new) for n, old, new in pairs if not (n.endswith("_VERSION") and new > old)]
    # Its values are help texts.
    pairs = [(n, *map(list, both)) if n.endswith(".COMMANDS") else (n, *both) for n, *both in pairs]
    faults = (fault for name, old, new in pairs for fault in changes(old, new, name))
    corrected = (
        # Its limits cut the report's intervals to 0.1 and 0.8, which only one rule keeps to.
        ".QUANTITIES.threshold was",
        # Part of an error message, which named EDF as the only format.
        ".DATASETS.folder.layout was",
    )
    assert_none(fault for fault in faults if not any(known in fault for known in corrected))


def test_commands_keep_their_flags(surveys):
    old, new = (survey["flags"] for survey in surveys)
    assert {"annotate init --data", "experiments.run --dry_run"} <= old.keys()
    assert_none(f"{flag} is gone" for flag in old.keys() - new.keys())
    for flag in new.keys() - old.keys():
        command = flag.partition(" -")[0].partition(" argument")[0]
        assert not (new[flag]["required"] and f"{command} --help" in old), f"{flag} is required"
    for flag, was, now in in_both(surveys, "flags"):
        assert (now["default"], now["takes_value"]) == (was["default"], was["takes_value"]), flag
        assert now["required"] <= was["required"], flag
        assert not now["choices"] or set(was["choices"] or [None]) <= set(now["choices"]), flag


def test_configs_keep_their_fields_and_values(surveys):
    old, new = (survey["configs"] for survey in surveys)
    assert "chbmit.py:quick" in old
    assert_none(changes(old, new, "configs"))


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, c=2: 0, None),
        (lambda b=1, a=0: 0, "moved a"),
        (lambda a, *, b=1: 0, "moved b"),
        (lambda a, b=2: 0, "was 1 and is 2"),
        (lambda a, b: 0, "<gone>"),
        (lambda x, b=1: 0, "lost a"),
        (lambda a, b=1, *, c: 0, "now needs c"),
    ],
)
def test_the_comparison_notices_a_break(now, fault):
    from tests.support.public_names import parameters

    found = " ".join(broken_calls(parameters(lambda a, b=1: 0), parameters(now), "f"))
    assert fault in found if fault else not found
