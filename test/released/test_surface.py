"""What the manual of each release showed is still there. A folder is named after the commit that wrote its files."""

import json
import re
from pathlib import Path

import pytest
import surface
from command_line import dampc

HERE = Path(__file__).parent
RELEASES = ("5fee862", "d9cd139", "7b19f2b")
CHANGED = {"controller.hold_still": None}  # each has its upgrade step in CHANGELOG.md


@pytest.fixture(params=RELEASES)
def released(request):
    return json.loads((HERE / request.param / "surface.json").read_text())


@pytest.mark.parametrize("part", [surface.members, surface.flags], ids=lambda part: part.__name__)
def test_no_name_is_gone(part, released):
    present = part()
    for owner, names in released[part.__name__].items():
        assert set(names) <= set(present[owner]), owner


@pytest.mark.parametrize("part", [surface.parameters, surface.messages, surface.rigs], ids=lambda part: part.__name__)
def test_defaults_messages_and_shipped_rigs_are_unchanged(part, released):
    present, old = part(), released[part.__name__]
    old = {name: CHANGED.get(name, value) for name, value in old.items()}
    assert {name: present.get(name, "gone") for name in old} == old


def test_every_released_call_still_binds(released):
    def positional(arguments):
        return [name for name, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]

    def required(arguments):
        return {name for name, _, needed in arguments if needed}

    present = surface.functions()
    for function, old in released["functions"].items():
        new = present[function]
        assert positional(new)[: len(positional(old))] == positional(old), function
        assert {name for name, _, _ in old} <= {name for name, _, _ in new}, function
        assert required(new) <= required(old), function


def test_the_public_classes_have_no_member_that_the_manual_lacks():
    manual, present = (HERE.parents[1] / "docs/python.md").read_text(), surface.members()
    for owner in ("Rig", "Loop", "Exciter", "Controller", "Identifier"):
        assert [name for name in present[owner] if not re.search(rf"[.`]{name}\b", manual)] == [], owner


def test_every_json_key_is_still_printed(tmp_path):
    commands = {
        "design": ("cart", "--save", "design.json"),
        "simulate": ("two_state", "--log", "run.jsonl"),
        "report": ("run.jsonl",),
        "study": (HERE / "5fee862/study_rig.yaml", "-c", "default", "--runs", 1, "--jobs", 1),
        "excite": ("cart", "--duration", 6),
        "calibrate": ("cart", "excitation.jsonl"),
        "bundle": ("two_state",),
    }
    releases = [json.loads((HERE / release / "json_keys.json").read_text()) for release in RELEASES]
    for command, arguments in commands.items():
        printed = json.loads(dampc(command, *arguments, "--json", cwd=tmp_path).stdout)
        assert {key for keys in releases for key in keys.get(command, ())} <= set(printed), command
