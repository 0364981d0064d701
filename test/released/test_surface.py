"""What the release offered is still there. The JSON files beside this one were written by the release."""

import json
from pathlib import Path

import pytest
import surface
from support import dampc

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())


@pytest.mark.parametrize("part", [surface.members, surface.flags], ids=lambda part: part.__name__)
def test_no_name_is_gone(part):
    present = part()
    for owner, names in RELEASED[part.__name__].items():
        assert set(names) <= set(present[owner]), owner


@pytest.mark.parametrize("part", [surface.parameters, surface.messages, surface.rigs], ids=lambda part: part.__name__)
def test_defaults_messages_and_shipped_rigs_are_unchanged(part):
    present, released = part(), RELEASED[part.__name__]
    assert {name: present.get(name, "gone") for name in released} == released


def test_every_released_call_still_binds():
    def positional(arguments):
        return [name for name, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]

    def required(arguments):
        return {name for name, _, needed in arguments if needed}

    present = surface.functions()
    for function, old in RELEASED["functions"].items():
        new = present[function]
        assert positional(new)[: len(positional(old))] == positional(old), function
        assert {name for name, _, _ in old} <= {name for name, _, _ in new}, function
        assert required(new) <= required(old), function


def test_every_json_key_is_still_printed(tmp_path):
    commands = {
        "design": ("cart", "--save", "design.json"),
        "simulate": ("two_state", "--log", "run.jsonl"),
        "report": ("run.jsonl",),
        "study": (HERE / "format_1/study_rig.yaml", "-c", "default", "--runs", 1, "--jobs", 1),
        "excite": ("cart", "--duration", 6),
        "calibrate": ("cart", "excitation.jsonl"),
    }
    released = json.loads((HERE / "json_keys.json").read_text())
    for command, arguments in commands.items():
        printed = json.loads(dampc(command, *arguments, "--json", cwd=tmp_path).stdout)
        assert set(released[command]) <= set(printed), command
