"""The designs that the tests need, as the search found them. With these in the cache, only `test/design` searches.

Each is certified again on every use. After a change to the code in `dampc_ros/design/` they match nothing, and every
test searches again, until `make test-designs` saves the new ones.
"""

import io
import json
from pathlib import Path

import numpy as np

from dampc_ros.design.designer import search_version
from dampc_ros.storage.cache import cache_folder, cached

FILE = Path(__file__).with_name("saved_designs.jsonl")


def _content(name, saved):
    if name.startswith("coverage"):
        return json.dumps(saved).encode()
    np.savez(buffer := io.BytesIO(), **saved)
    return buffer.getvalue()


def put_into_cache():
    for name, saved in map(json.loads, FILE.read_text().splitlines()):
        if name.endswith(search_version()):
            cached(name, lambda name=name, saved=saved: _content(name, saved))


def save_from_cache():
    lines = []
    for entry in sorted(cache_folder().glob(f"*-{search_version()}")):
        content = cached(entry.name, bytes)
        if entry.name.startswith("coverage"):
            saved = json.loads(content)
        else:
            saved = {key: array.tolist() for key, array in np.load(io.BytesIO(content)).items()}
        lines.append(json.dumps([entry.name, saved]) + "\n")
    FILE.write_text("".join(lines))


if __name__ == "__main__":
    save_from_cache()
