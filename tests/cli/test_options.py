"""The config file, and errors as one line."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cbengine as cb
from cbengine._base import plugins
from cbengine._cli import config_file, options, training

PREDICT = "predict train.csv new.csv"


def test_the_version_and_the_help(cli):
    assert cli("--version").out == f"cbengine {cb.__version__}\n"
    assert all(name in cli("").out for name in ("predict", "fit", "evaluate", "demo", "doctor"))
    assert "--holdout" in cli("evaluate -h").out


@pytest.mark.parametrize(
    ("name", "table"), [("cbengine.toml", "cli"), ("pyproject.toml", "tool.cbengine.cli")]
)
def test_the_config_file_stands_in_for_flags(cli, name, table):
    expected = cli(f"{PREDICT} --target cost --features area,age --alpha 0.2 --seed 5").out
    Path(name).write_text(
        f"[{table}]\ntarget = 'cost'\nfeatures = ['area', 'age']\nalpha = 0.5\nseed = 1\n"
        f"[{table}.predict]\nalpha = 0.2\n[{table}.fit]\noutput = 'm.cbe'\n"
    )
    assert cli(f"{PREDICT} --seed 5").out == expected
    assert cli(f"{PREDICT} --seed 5 --formula 'cost ~ area + age'").out == expected
    assert cli("fit train.csv --seed 5").status == 0
    assert cli("predict m.cbe new.csv").out == expected


@pytest.mark.parametrize("name", options.FLAGS)
def test_every_option_can_be_set_in_the_file(monkeypatch, name):
    each = options.FLAGS[name]
    value = {str: "tails", int: 7, float: 0.5, bool: True, list: ["x"]}[each.kind]
    table = {"cli": {options.flag(name)[2:]: value}}
    monkeypatch.setattr(config_file, "file_settings", lambda: ("cbengine.toml", table))
    resolved = config_file.resolve(each.commands[0], {})
    assert getattr(resolved, name) == (("x",) if each.kind is list else value)


def test_a_flag_and_the_environment_come_before_the_file(cli, monkeypatch):
    Path("cbengine.toml").write_text("[cli]\ntarget = 'cost'\ndrop-missing = true\nbackend = 'x'")
    Path("new.csv").write_text("region,area,age\neast,,3\neast,50,3\n")
    assert "Unknown backend 'x'" in cli(PREDICT).error
    monkeypatch.setenv("CBENGINE_BACKEND", "numpy")
    assert len(cli(PREDICT).frame) == 1
    assert len(cli(f"{PREDICT} --no-drop-missing").frame) == 2


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("[cli]\nalfa = 0.1", "Did you mean 'alpha'?"),
        ("[cli]\nalpha = '0.1'", "Give a number"),
        ("[cli]\nfeatures = [1]", "a list"),
        ("[cli.fit]\nalpha = 0.1", "fit has no option --alpha"),
        ("cli = 3", "table"),
        ("[cli", "cannot be read"),
    ],
)
def test_a_bad_config_file(cli, content, said):
    Path("cbengine.toml").write_text(content)
    assert said in cli(PREDICT).error


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(st.dictionaries(st.sampled_from([*options.FLAGS, "predict", "typed"]), VALUES, max_size=2))
def test_any_table_is_accepted_or_refused_clearly(monkeypatch, table):
    monkeypatch.setattr(config_file, "file_settings", lambda: ("cbengine.toml", {"cli": table}))
    with contextlib.suppress(cb.InputError):
        assert 0 < config_file.resolve("predict", {}).alpha < 1


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("predict", "Missing argument"),
        ("guess", "No such command"),
        (f"{PREDICT} --alpah 0.1", "See cbengine predict --help."),
        (f"{PREDICT} --alpha high", "--alpha"),
        (PREDICT, "--target. train.csv has job, region, area, age, cost."),
        ("predict absent.csv new.csv --target cost", "absent.csv cannot be read"),
        ("predict - - --target cost", "only once"),
        (f"{PREDICT} --target cots", "Did you mean 'cost'?"),
        (f"{PREDICT} --target age", "--exclude cost"),
        (f"{PREDICT} --target job", "400 different values"),
        (f"{PREDICT} --target region --model linear", "holds labels"),
        (f"{PREDICT} --target region --model sparse-logistic", "softmax"),
        (f"{PREDICT} --target cost --alpha 90", "between 0 and 1"),
        (f"{PREDICT} --target cost --model liner", "Did you mean 'linear'?"),
        (f"{PREDICT} --target cost --model varying-linear", "--group"),
        (f"{PREDICT} --target cost --model ridge --sampler conjugate", "cannot fit"),
        (f"{PREDICT} --target cost --memory lots", "2GB"),
        (f"{PREDICT} --target cost --group cost", "is the target"),
        (f"{PREDICT} --target cost --features age --formula '~ area'", "Give one"),
        (f"{PREDICT} --target age --formula 'cost ~ area'", "Drop one"),
        (f"{PREDICT} --target cost --family normal", "without --draws"),
        (f"{PREDICT} --target cost -o new.csv", "already used"),
        (f"{PREDICT} --target cost -o absent/out.csv", "Create its folder"),
        (f"{PREDICT} --target cost -o out.doc", ".xlsx"),
        ("fit train.csv --target cost", "-o model.cbe"),
        ("fit train.csv --target cost -o model.csv", "a table's name"),
        ("evaluate train.csv train.csv --target cost", "the training file too"),
        ("evaluate train.csv new.csv --target cost", "no column 'cost'"),
        ("evaluate train.csv --target cost --holdout 0.0001", "holds out none"),
    ],
)
def test_a_mistake_gets_one_line(cli, line, said):
    assert said in cli(line).error


def test_a_model_that_needs_an_extra_says_which(cli, monkeypatch):
    load = plugins.load

    def base_install(kind, name):
        if name in ("numpyro", "pymc"):
            raise cb.UnavailableError(name)
        return load(kind, name)

    monkeypatch.setattr(plugins, "load", base_install)
    for chosen in ("--target cost --model StudentT", "--target region --features area"):
        assert "pip install 'cbengine[numpyro]'" in cli(f"{PREDICT} {chosen}").error


def test_a_bug_is_one_line_too_unless_debugging(cli, monkeypatch):
    monkeypatch.setattr(training, "read", lambda *_, **__: 1 / 0)
    result = cli(PREDICT)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "CBENGINE_DEBUG=1" in result.err
    monkeypatch.setenv("CBENGINE_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        cli(PREDICT)
