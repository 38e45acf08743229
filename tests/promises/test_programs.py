"""Programs written against release 0.1.0 still run."""

import inspect
import json
from pathlib import Path

import pytest

from tests.promises import manual, surface

RELEASE = Path(__file__).parent / "release_0_1_0"
SIGNATURES = json.loads((RELEASE / "signatures.json").read_text("utf-8"))
FLAGS = json.loads((RELEASE / "flags.json").read_text("utf-8"))
SLOW = ("adapters", "draws", "sklearn")


def marked(path):
    """Those pages that sample for long are slow tests."""
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in SLOW))


@pytest.mark.parametrize("path", list(map(marked, sorted(RELEASE.glob("manual/*.py")))))
def test_the_released_examples_run(path, tmp_path, monkeypatch):
    program = path.read_text("utf-8")
    if any(present.startswith(program) for present in manual.programs(manual.ROOT).values()):
        pytest.skip("the manual still has these very examples, and tests/test_docs.py runs them")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    exec(compile(program, str(path), "exec"), {"__name__": "example"})


def assert_extends(released, present, name):
    """Every call that fitted the released parameters fits the present ones, and means the same."""
    if released is None:
        return
    assert present is not None, f"{name} can no longer be called"
    positional = [each for each in released if " positional_" in each]
    assert present[: len(positional)] == positional, name
    named = [each.replace(" positional_or_keyword ", " keyword_only ") for each in present]
    assert [each for each in released if each not in present + named] == [], name
    released_names = [each.split()[0] for each in released]
    added = [each for each in present if each.split()[0] not in released_names]
    assert [each for each in added if each.endswith(" required") and " var_" not in each] == [], (
        name
    )


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_signature_is_only_extended(path):
    released, value = SIGNATURES[path], surface.find(path)
    assert_extends(released["parameters"], surface.parameters(value), path)
    if "members" in released:
        assert inspect.isclass(value)
        present = surface.members(value)
        assert sorted(set(released["members"]) - set(present)) == []
        for name, parameters in released["members"].items():
            assert_extends(parameters, present[name], f"{path}.{name}")


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags_and_their_defaults(command):
    present = surface.flags(command)
    assert sorted(set(FLAGS[command]) - set(present)) == []
    defaults = {flag: default for flag, default in FLAGS[command].items() if default is not None}
    assert {flag: present[flag] for flag in defaults} == defaults
