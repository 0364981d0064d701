"""A comment never outdates the cache, and a change of code always does."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import dampc_ros
from dampc_ros.storage.digests import code_digest, rough_digest, without_comments

PACKAGE = Path(dampc_ros.__file__).parent


def statements(source):
    """As Python itself reads them, less the docstrings."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return ast.unparse(tree)


def test_only_comments_and_docstrings_are_taken_out_of_the_code_that_is_digested():
    for file in [*PACKAGE.glob("design/*.py"), *PACKAGE.glob("control/realtime/*.py")]:
        source = file.read_text("utf-8")
        kept = without_comments(source, is_python=True)
        assert "".join(kept.split()) != "".join(source.split())
        for line in statements(source).splitlines():
            names = set(re.findall(r"\w{4,}", line.replace("\\n", " ")))
            assert all(name in kept for name in names if not name[0].isdigit()), (file, line)


@pytest.mark.parametrize(
    ("name", "before", "commented", "changed"),
    [
        (
            "a.py",
            'def f():\n    return "#a"\n',
            '"""It\'s new."""\ndef f():  # "so"\n    """A.\n\n    B."""\n    return "#a"\n',
            'def f():\n    return "#b"\n',
        ),
        ("a.py", 'A = """\n# a\n"""\n', '# b\nA = """\n# a\n"""  # c\n', 'A = """\n# b\n"""\n'),
        ("a.c", '#define A "/* a */"\n', '/* it\'s\n * new */\n#define A "/* a */" // b\n', '#define A "/* b */"\n'),
    ],
)
def test_a_comment_changes_no_key_and_code_does(tmp_path, name, before, commented, changed):
    keys = []
    for text in (before, commented, changed):
        (tmp_path / name).write_text(text)
        keys.append(code_digest([tmp_path / name]))
    assert keys[0] == keys[1] != keys[2]


def test_a_rough_key_sees_every_entry_of_a_large_array_but_no_rounding_error():
    values = np.linspace(0, 3, 5001)
    changed = np.where(np.arange(5001) == 2500, 1.5001, values)
    assert rough_digest((values,)) == rough_digest((values * (1 + 1e-15),)) != rough_digest((changed,))
