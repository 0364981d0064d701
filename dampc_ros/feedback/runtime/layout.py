"""The runtime's constants, fields and functions, read from the very lists that its C is compiled from."""

import functools
import re
from pathlib import Path
from types import SimpleNamespace

FOLDER = Path(__file__).parent


@functools.cache
def entries(file: str) -> list[tuple[str, str, str]]:
    """The kind, the name and any further argument of each entry of a list."""
    text = re.sub(r"/\*.*?\*/", "", (FOLDER / file).read_text(encoding="utf-8"), flags=re.DOTALL)
    return re.findall(r"^(\w+)\((\w+)(?:, (.*))?\)", text, flags=re.MULTILINE)


def sizes(part: str) -> list[str]:
    """The names of the fields that say how large its arrays are."""
    return [name for kind, name, _ in entries(f"{part}.def") if kind == "SIZE"]


@functools.cache
def functions(structure: str) -> list[tuple[str, str, list[str]]]:
    """The result's type, the name, and the further arguments' types of each function on that C `structure`."""
    pattern = rf"^(\w+) dampc_(\w+)\({structure} \*\w+(.*)\);"
    found = re.findall(pattern, (FOLDER / "runtime.h").read_text(encoding="utf-8"), flags=re.MULTILINE)
    return [(result, name, re.findall(r", (\w+(?: \*)?)", arguments)) for result, name, arguments in found]


def shape_of(product: str, sizes: dict[str, int]) -> tuple[int, ...]:
    """Of an array whose entries are counted as a `product` of sums."""
    known = vars(C) | sizes
    return tuple(
        sum(int(known.get(term, term)) for term in re.findall(r"\w+", factor)) for factor in product.split("*")
    )


C = SimpleNamespace(**{name: int(value) for kind, name, value in entries("constants.def") if kind == "CONSTANT"})
OPERATIONS = [name for kind, name, _ in entries("constants.def") if kind == "OPERATION"]
