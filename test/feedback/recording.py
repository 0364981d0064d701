"""Every call that a block of the runtime gets, and ways to repeat them."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dampc_ros.feedback.runtime import layout
from dampc_ros.feedback.runtime.block import new_block


class Call(NamedTuple):
    name: str
    arguments: tuple
    result: int | None
    by_host: tuple  # the places and the values of the entries that were changed before it
    by_itself: tuple


class Recording:
    def __init__(self, part, block):
        self.part, self.block, self.calls = part, block, []
        self.functions = [each for each in layout.functions(f"Dampc{part.title()}") if "bind" not in each[1]]
        self._known = np.zeros(len(block.memory), dtype=np.int64)
        for _, name, _ in self.functions:
            setattr(block, name, self._recorded(name, getattr(block, name)))

    def _changes(self):
        bits = self.block.memory.view(np.int64)
        places = np.flatnonzero(bits != self._known)
        self._known[places] = bits[places]
        return places, self.block.memory[places]

    def _recorded(self, name, function):
        def call(*arguments):
            before, result = self._changes(), function(*arguments)
            self.calls.append(Call(name, arguments, result, before, self._changes()))
            return result

        return call

    def twin(self):
        sizes = {name: getattr(self.block, name) for name in layout.sizes(self.part)}
        return new_block(self.part, sizes, library=None)

    @property
    def fields(self):
        return layout.entries(f"{self.part}.def")

    def differences(self, one, other):
        """The fields in which two blocks differ by more than rounding."""
        return [
            name
            for _, name, _ in self.fields
            if not np.allclose(getattr(one, name), getattr(other, name), rtol=1e-9, atol=1e-12, equal_nan=True)
        ]

    def by_the_reference(self):
        """For each call from the very same memory: the call, the reference's result, and the fields that differ."""
        ours, theirs = self.twin(), self.twin()
        for call in self.calls:
            np.put(theirs.memory, *call.by_host)
            ours.memory[:] = theirs.memory
            np.put(theirs.memory, *call.by_itself)
            result = getattr(ours, call.name)(*call.arguments)
            differ = ours.memory.view(np.int64) != theirs.memory.view(np.int64)
            a, b = ours.memory[differ], theirs.memory[differ]
            is_rounding = (np.abs(a - b) <= 1e-9 * np.abs(b) + 1e-12) & (np.abs(a - b) > 1e-300)  # a count is tiny
            yield call, result, [] if is_rounding.all() else self.differences(ours, theirs)

    def under_the_sanitizers(self, program):
        """The results, and the fields that differ in the end."""
        numbers, script = {name: number for number, (_, name, _) in enumerate(self.functions)}, [[len(self._known)]]
        for call in self.calls:
            script += [[len(call.by_host[0])], np.column_stack(call.by_host).ravel()]
            script.append([numbers[call.name], *call.arguments, 0, 0, 0][:4])
        done = subprocess.run(program, input=np.concatenate(script).tobytes(), capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()
        ours, theirs, output = self.twin(), self.twin(), np.frombuffer(done.stdout)
        ours.memory[:], theirs.memory[:] = output[len(self.calls) :], self._known.view(float)
        return output[: len(self.calls)].tolist(), self.differences(ours, theirs)


def sanitized_program(part, folder):
    cases, structure = "", f"Dampc{part.title()}"
    for number, (result, name, types) in enumerate(
        each for each in layout.functions(structure) if "bind" not in each[1]
    ):
        arguments = "".join(f", ({kind})a[{place}]" for place, kind in enumerate(types))
        cases += f"case {number}: {'' if result == 'void' else 'return '}dampc_{name}(part{arguments}); break; "
    definitions = f"-DPART={structure}", f'-DLIST="{part}.def"', f"-DCALLS={cases}"
    return sanitized(Path(__file__).with_name("replay.c"), folder / part, *definitions)


def sanitized(source, program, *definitions):
    """Builds `program` from `source` and the runtime."""
    options = ["-std=c11", "-O1", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off", f"-I{layout.FOLDER}"]
    options += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", *definitions]
    sources = source, *layout.FOLDER.glob("*.c")
    subprocess.run([os.environ.get("CC", "cc"), *options, *sources, "-lm", "-o", program], check=True)
    return program
