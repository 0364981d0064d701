"""What the docs tell people to type."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import dampc

from dampc_ros.nodes.settings import parameter_tables

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial_runs(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks("your-own-rig.md", "yaml")[0])
    commands = [shlex.split(line)[1:] for block in blocks("your-own-rig.md", "sh") for line in block.splitlines()]
    for command in commands:
        if command[0] != "demo":  # which needs ROS, and has its own tests
            result = dampc(*command, cwd=tmp_path)
            assert result.returncode == 0, result.stderr
    assert "The guarantee held at every sample" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize(("block", "first_words"), [(0, "tracking True"), (1, "optimal")])
def test_the_python_examples_run(block, first_words):
    output = subprocess.check_output([sys.executable, "-c", blocks("usage.md", "python")[block]], text=True)
    assert output.startswith(first_words)


def test_the_parameter_reference_is_what_make_docs_writes():
    assert (ROOT / "docs/parameters.md").read_text() == parameter_tables()


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
