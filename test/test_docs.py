"""What the manual tells people to type. Each `sh` and `python` block is run; a `console` block needs ROS or a rig."""

import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from dampc_ros.nodes.settings import parameter_tables

ROOT = Path(__file__).parents[1]
PAGES = {path.relative_to(ROOT / "docs").as_posix(): path.read_text() for path in sorted(ROOT.glob("docs/**/*.md"))}
# The demo needs ROS, and has its own tests.
DAMPC = f'dampc() {{ [ "$1" = demo ] || "{sys.executable}" -m dampc_ros.cli.main "$@"; }}'
PYTHON_OUTPUTS = {
    "python.md": ["tracking True", "optimal"],
    "safety-filter.md": ["changed for the upper limit of"],
    "gymnasium.md": ["True True", "True True"],
    "tclab.md": ["settled at 45"],
    "method/guarantee.md": ["True 2."],
    "method/identification.md": ["[ 0.25 -1.  ] [0.75 1.  ]"],
    "method/model.md": re.findall(r"```text\n(.*?)```", PAGES["method/model.md"], re.DOTALL),
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language) and page != "contributing.md"]


def run_commands(page, folder):
    script = "\n".join([DAMPC, *blocks(page, "sh")])
    result = subprocess.run(["bash", "-ec", script], cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def folder(page, tmp_path):
    """With the file that the page asks to be saved."""
    if saved := re.search(r"Save (?:this|it) as `(\w+\.yaml)`", PAGES[page]):
        (tmp_path / saved[1]).write_text(blocks(page, "yaml")[0])
    return tmp_path


def assert_reports_are_clean(page, folder):
    for report in re.findall(r"`(\w+\.html)`", PAGES[page]):
        assert "The guarantee held at every sample" in (folder / report).read_text()


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_run(page, folder):
    assert run_commands(page, folder)
    assert_reports_are_clean(page, folder)


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_run(page, folder):
    for block, first_words in zip(blocks(page, "python"), PYTHON_OUTPUTS[page], strict=True):
        printed = subprocess.check_output([sys.executable, "-c", block], cwd=folder, text=True)
        assert re.search(f"^{re.escape(first_words)}", printed, re.MULTILINE), printed
    assert_reports_are_clean(page, folder)


def test_the_model_pages_values_are_those_of_a_mass_on_a_spring():
    shown = np.array(re.findall(r"-?\d\.\d*(?:e-?\d+)?", PYTHON_OUTPUTS["method/model.md"][0]), float).reshape(2, 2, 3)
    for step, (stiffness, damping, gain) in zip(shown, [(220, 4.5, 0.9), (410, 11.5, 1.1)], strict=True):
        rates = np.array([[0, 1.75, 0], [-stiffness, -damping, gain], [0, 0, 0]]) / 1.75
        assert step == pytest.approx(expm(0.02 * rates)[:2], abs=5e-5)


@pytest.mark.skipif(not importlib.util.find_spec("ruff"), reason="needs the test extra")
def test_the_contributors_example_passes_in_a_copy_of_the_checkout(tmp_path):
    for folder in ("test/plan", "benchmarks"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("pyproject.toml", "test/support.py", "benchmarks/internals.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "test/plan/test_example.py").write_text(blocks("contributing.md", "python")[0])
    assert "1 passed" in run_commands("contributing.md", tmp_path)


def test_the_paths_and_make_targets_that_the_manual_names_exist():
    text = "\n".join([*PAGES.values(), (ROOT / "README.md").read_text()])
    paths = set(re.findall(r"`((?:dampc_ros|test|docs|cmake)/[\w/.]*)`", text))
    assert [path for path in paths if not (ROOT / path).exists()] == ["test/plan/test_example.py"]
    for target in set(re.findall(r"`make ([\w-]+)`", text)) - {"install"}:
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, capture_output=True, check=True)


def test_the_parameter_reference_is_what_make_docs_writes():
    assert PAGES["parameters.md"] == parameter_tables()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", ["../README.md", "../benchmarks/README.md", *PAGES])
def test_links_lead_somewhere(name):
    page = ROOT / "docs" / name
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
