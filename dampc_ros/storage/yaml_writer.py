"""Data as YAML, in the layout and with the comments of the file that they came from."""

import contextlib
import io
import re
import warnings
from typing import Any

import yaml
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError

from dampc_ros.errors import SettingError
from dampc_ros.storage.yaml_reader import parse_yaml

_WIDTH = 110
_COMMENT = re.compile(r"(?:^|\s)(#.*?)\s*$", re.MULTILINE)


class _Dumper(yaml.SafeDumper):
    """Quotes a name such as 1e3, which is a word to YAML 1.1 and a number to us."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?([\d.]+([eE][-+]?\d+)?|inf|nan)$"), None)  # type: ignore[no-untyped-call]


def _dumped(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=_WIDTH)


def _update(node: Any, old: Any, new: Any, fresh: Any) -> Any:
    """`node`, which holds `old`, made to hold `new`. Whatever has no place in it is taken from the node `fresh`."""
    if old == new:
        return node
    if isinstance(node, CommentedSeq) and isinstance(new, list) and len(new) == len(old):
        for index, parts in enumerate(zip(node, old, new, fresh, strict=True)):
            node[index] = _update(*parts)
        return node
    if not (isinstance(node, CommentedMap) and isinstance(new, dict)):
        return fresh
    for key in old.keys() - new.keys():
        del node[key]
    for place, (key, value) in enumerate(new.items()):
        if key in old:
            node[key] = _update(node[key], old[key], value, fresh[key])
        else:
            node.insert(min(place, len(node)), key, fresh[key])
    return node


def _edited(original: str, data: Any) -> str | None:
    """None if the layout cannot be kept, as where a changed value has an alias."""
    editor, text = YAML(), io.StringIO()
    editor.preserve_quotes, editor.width = True, 1 << 20
    editor.indent(mapping=2, sequence=4, offset=2)
    with contextlib.suppress(YAMLError, SettingError, KeyError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        node, fresh = editor.load(original), editor.load(_dumped(data))
        editor.dump(_update(node, parse_yaml(original, "").data, data, fresh), text)
        return text.getvalue() if parse_yaml(text.getvalue(), "").data == data else None
    return None


def rewritten(original: str, data: Any) -> str:
    """A comment of the `original` whose key is gone moves to the end."""
    comments = _COMMENT.findall(original)
    text = (_edited(original, data) if comments else None) or _dumped(data)
    return text + "".join(f"{comment}\n" for comment in comments if comment not in text)
