"""The examples of docs/command-line.md run, and the manual lists every option."""

import importlib.util
import io
import re
from pathlib import Path

import pandas as pd

from cbengine._cli.options import FLAGS, MODELS, flag

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "command-line.md").read_text("utf-8")


def test_the_examples_run(cli):
    result = None
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL):
        if language == "toml":
            Path("cbengine.toml").write_text(block)
        elif language == "text":
            shown = pd.read_csv(io.StringIO(block))
            pd.testing.assert_frame_equal(result.frame, shown, rtol=0.01)
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                if line != "cd examples/cli":
                    assert line.startswith("cbengine ")
                    result = cli(line.removeprefix("cbengine "))
                    assert result.status == 0, result.err
                    assert "warning" not in result.err
    assert Path("report.html").exists()


def test_the_pages_name_every_option_and_model():
    pages = PAGE + (ROOT / "docs" / "files.md").read_text("utf-8")
    assert [name for name in (*map(flag, FLAGS), *MODELS) if f"`{name}" not in pages] == []


def test_the_example_files_come_from_their_script(tmp_path):
    folder = ROOT / "examples" / "cli"
    spec = importlib.util.spec_from_file_location("make_data", folder / "make_data.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    script.write(tmp_path)
    for file in folder.glob("*.csv"):
        made = pd.read_csv(tmp_path / file.name)
        pd.testing.assert_frame_equal(made, pd.read_csv(file), atol=2e-3)
