"""A signal that is a sum of columns, as in `--column tip/position=hub+bend` or `force=0.5*left-right`."""

import re
from collections.abc import Callable

_MOST_PIECES = 32
_TERM = re.compile(r"\s*([-+]?)\s*(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*)?\s*(.*?)\s*", re.DOTALL)


def terms(text: str, is_name: Callable[[str], bool]) -> list[tuple[float, str]] | None:
    """Each factor with its name, or None if `text` is no such sum. A name may itself hold a + or a -."""
    cuts = sorted({0, len(text), *(sign.start() for sign in re.finditer("[-+]", text))})
    if len(cuts) > _MOST_PIECES:
        return None
    up_to: dict[int, list[tuple[float, str]]] = {0: []}  # the terms of each beginning of the text that is a sum
    for end in cuts[1:]:
        for start in list(up_to):
            term = _TERM.fullmatch(text, start, end)
            if term and term[3] and is_name(term[3]):
                up_to[end] = [*up_to[start], (float(term[1] + (term[2] or "1")), term[3])]
                break
    return up_to.get(len(text)) or None
