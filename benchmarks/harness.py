"""What every trial does: calibrate a rough file, follow levels with a `Loop`, score the run, and report."""

import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import yaml

from dampc_ros import Loop


@dataclass
class Score:
    """Shares of the travel or of a limit. "Settled" is the last quarter of a level."""

    settled: float  # the largest settled error at a level within reach
    error: float  # the mean error over the four moves
    reach: float  # the output held at the level beyond the limit
    use: float  # the largest true state, measured or not, or command, at any tick
    early_use: float  # the same up to the end of the four moves
    chatter: float  # the largest settled r.m.s. change of the command from one sample to the next

    @classmethod
    def of(cls, run: np.ndarray, ticks_per_sample: int, quiet_beyond: bool) -> "Score":
        """`run` is (4, 6, ticks): the error, the output, the use of the limits and the command, at each level.

        The levels are four moves, one beyond the limit, and a way back. At the fifth, chatter counts if `quiet_beyond`.
        """
        (error, output, use, commands), tail, within = run, slice(-run.shape[2] // 4, None), [0, 1, 2, 3, 5]
        changes = np.diff(commands[slice(None) if quiet_beyond else within, tail][:, ::ticks_per_sample])
        settled, chatter = error[within, tail].mean(axis=1).max(), np.sqrt((changes**2).mean(axis=1)).max()
        return cls(settled, error[:4].mean(), output[4, tail].mean(), use.max(), use[:4].max(), chatter)

    def shortfalls(self, settled: float, chatter: float, reach: float, error: float, use: float = 1.0) -> list[str]:
        most = {"use": use, "settled": settled, "chatter": chatter, "error": error}
        holds = {name: getattr(self, name) <= bar for name, bar in most.items()} | {"reach": self.reach >= reach}
        return [f"{name} {getattr(self, name):.2%}" for name, good in holds.items() if not good]

    def __str__(self) -> str:
        return ", ".join(f"{name} {value:.2%}" for name, value in vars(self).items() if name != "early_use")


def regulator_gain(rates: np.ndarray, period: float, weights: np.ndarray) -> np.ndarray:
    """The K of u = −K x, for the continuous [A B] with its input held, and these `weights` on the squares of (x, u)."""
    n, size = rates.shape
    a, b = np.hsplit(scipy.linalg.expm(np.pad(rates, ((0, size - n), (0, 0))) * period)[:n], [n])
    cost = scipy.linalg.solve_discrete_are(a, b, np.diag(weights[:n]), np.diag(weights[n:]))
    return np.linalg.solve(np.diag(weights[n:]) + b.T @ cost @ b, b.T @ cost @ a)


def calibrated_file(rough: Path, header: list[str], rows: np.ndarray, folder: Path, truth: dict[str, float]) -> Path:
    """What `dampc calibrate` makes of these `rows`. Its ranges must hold the `truth`, and be within 15% of it."""
    np.savetxt(folder / "log.csv", rows, delimiter=",", header=",".join(header), comments="")
    command = [sys.executable, "-m", "dampc_ros.cli.main", "calibrate", rough, "log.csv", "-o", "rig.yaml", "--force"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1].replace(f"{rough.parent}/", ""))
    found = yaml.safe_load((folder / "rig.yaml").read_text())["parameters"]
    for name, value in truth.items():
        lower, upper = found[name]["range"]
        if not 0.85 * value <= lower <= value <= upper <= 1.15 * value:
            raise RuntimeError(f"{name} is {value:g}, and its range [{lower:g}, {upper:g}]")
    return folder / "rig.yaml"


def guaranteed_command(
    loop: Loop, time: float, readings: np.ndarray, reference: Sequence[float], since: float
) -> np.ndarray | None:
    """The answer of `loop`, which must be under its guarantee from the time `since` on."""
    loop.set_reference(reference)
    command = loop.update(time, readings)
    if time > since and not loop.guaranteed:
        raise RuntimeError(f"no guarantee at {time:.2f} s, in mode {loop.mode}: {loop.cause}")
    return command


def report(rigs: Mapping[str, Any], trial: Callable[[str, Any], list[str]]) -> None:
    """Print what falls short in the `trial` of each rig, and exit with 1 if anything does."""
    failed = {}
    for name, rig in rigs.items():
        print(name)
        try:
            short = trial(name, rig)
        except Exception as error:  # a refusal is a result
            short = [str(error)]
        if short:
            failed[name] = ", ".join(short)
            print(f"  short:     {failed[name]}")
    summary = "".join(f"; {name}: {text[:50]}" for name, text in failed.items())
    print(f"{len(rigs) - len(failed)} of {len(rigs)} rigs pass{summary}")
    sys.exit(bool(failed))
