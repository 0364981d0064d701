"""Only the designer and the readers of files know which tube, or which type of model, a rig has."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "dampc_ros"
# What would tell, and the folders that may know.
QUESTIONS = {
    "tube": (
        r"\b(Polytope|Reachable|Path)(Design|Plan|Tube|Program)\b|\.shape (==|!=|in) \(?\"",
        ("design", "tubes/path", "tubes/polytope", "tubes/reachable"),
    ),
    "model": (
        r"\b(EquationPhysics|ChainModel|StateSpaceModel|EquationsModel)\b|physics\.(equations|text)\b|\[\"model\"\](\[|\.get\()\"(type|equations)",
        ("design", "rigfile", "model/equations"),
    ),
}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_nothing_else_asks(kind):
    pattern, allowed = QUESTIONS[kind]
    files = (path for path in PACKAGE.rglob("*.py") if "_acados" not in path.parts)
    asking = [str(path.relative_to(PACKAGE)) for path in files if re.search(pattern, path.read_text())]
    assert asking
    assert [path for path in asking if not path.startswith(tuple(f"{folder}/" for folder in allowed))] == []
