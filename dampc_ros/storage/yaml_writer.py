"""Data as YAML, in the layout and with the comments of the file that they came from."""

import contextlib
import io
import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError
from ruamel.yaml.representer import SafeRepresenter

from dampc_ros.errors import SettingError
from dampc_ros.storage.yaml_reader import parse_scalar, parse_yaml

_WIDTH = 110
_COMMENT = re.compile(r"(?:^|\s)(#.*?)\s*$", re.MULTILINE)


class _Representer(SafeRepresenter):
    def represent_str(self, data: str) -> Any:
        """Quotes a name such as 1e3 or nan, which we would read back as a number."""
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if parse_scalar(data) is data else "'")


_Representer.add_representer(str, _Representer.represent_str)


def dumped(data: Any) -> str:
    """In a form that reads the same in YAML 1.1, which ROS and PyYAML follow, and in 1.2."""
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.Representer, writer.version, writer.width = _Representer, (1, 1), _WIDTH
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.dump(data, text)
    return text.getvalue().partition("---")[2].lstrip()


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
        node, fresh = editor.load(original), editor.load(dumped(data))
        editor.dump(_update(node, parse_yaml(original, "").data, data, fresh), text)
        return text.getvalue() if parse_yaml(text.getvalue(), "").data == data else None
    return None


def rewritten(original: str, data: Any) -> str:
    """A comment of the `original` whose key is gone moves to the end."""
    comments = _COMMENT.findall(original)
    text = (_edited(original, data) if comments else None) or dumped(data)
    return text + "".join(f"{comment}\n" for comment in comments if comment not in text)
