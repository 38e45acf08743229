"""Every public call documents its arguments and its result, and has an example that runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import cbengine as cb

REFERENCE = (Path(__file__).resolve().parents[1] / "docs" / "api.md").read_text("utf-8")


def public_objects():
    """By name, what the reference shows: whole modules and single classes, with their methods."""
    found = {}
    for kind, path in re.findall(r"^\.\. auto(module|class):: (\S+)", REFERENCE, re.MULTILINE):
        home, _, name = (path, "", "") if kind == "module" else path.rpartition(".")
        module = importlib.import_module(home)
        for each in [name] if name else module.__all__:
            value = getattr(module, each)
            if not callable(value) or not value.__module__.startswith("cbengine"):
                continue
            found.setdefault(value, f"{home}.{each}")
            for member, method in inspect.getmembers(value) if inspect.isclass(value) else ():
                function = getattr(method, "__func__", method)
                is_ours = inspect.isfunction(function) and function.__module__.startswith(
                    "cbengine"
                )
                if is_ours and not member.startswith("_"):
                    found.setdefault(function, f"{home}.{each}.{member}")
    return {name: value for value, name in found.items()}


PUBLIC = public_objects()


RETURNED = (cb.Predictor, cb.Sets, cb.Likelihood)
"""The classes that users get from other calls, and whose constructors are private."""
HOOKS = re.compile(r"cbengine\.(Backend\.|Sampler|extend\.[A-Z])")
"""The methods and records between the engine and a plug-in. Users do not call them."""


def section(title, docstring):
    found = re.search(rf"^(?:{title}):\n((?:(?: .*)?\n)*)", docstring + "\n", re.MULTILINE)
    return found[1] if found else ""


def missing_parts(name, value):
    """What the docstring lacks. A class may describe its arguments as attributes."""
    docstring = inspect.getdoc(value)
    if not docstring:
        return ["a docstring"]
    if HOOKS.match(name) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    signature = inspect.Signature() if value in RETURNED else inspect.signature(value)
    described = section("Args", docstring) + section("Attributes", docstring)
    named = re.findall(r"\w+", " ".join(re.findall(r"^    (\S[^:\n]*):", described, re.MULTILINE)))
    missing = [
        f"the argument {argument}"
        for argument in signature.parameters
        if argument not in (*named, "self", "cls") and not argument.startswith("_")
    ]
    has_result = inspect.isfunction(value) and signature.return_annotation not in (None, "None")
    if has_result and not section("Returns|Yields", docstring):
        missing.append("Returns")
    if ">>>" not in section("Examples", docstring):
        missing.append("Examples")
    return missing


def test_every_public_call_is_documented():
    missing = {name: missing_parts(name, value) for name, value in PUBLIC.items()}
    lines = [f"{name} lacks {', '.join(parts)}" for name, parts in missing.items() if parts]
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if ">>>" in (inspect.getdoc(PUBLIC[name]) or "")]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), {}, name, None, None
    )
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        example, out=report.append
    )
    assert not result.failed, "".join(report)
