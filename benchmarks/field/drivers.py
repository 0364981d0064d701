"""The bench rigs behind drivers with everyday timing, and through stops at speed, by the public surface alone.

python -m benchmarks.field.drivers [RIG...] [DRIVER or MISHAP...]
"""

import re
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from benchmarks.field.physics import RATE, Bench, Spec
from benchmarks.field.tracking import HOLD, Policy
from benchmarks.field.trial import rough_rig, run, spec_named
from benchmarks.harness import Score
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig

Listener = Callable[
    [float, np.ndarray | None, float], float | None
]  # (stamp, positions or None, reference) to a command


@dataclass(frozen=True)
class Driver:
    """Counts are in ticks of 2 ms."""

    every: int = 1  # between fresh readings
    repeats: bool = False  # whether the last reading is sent again in between, with a new stamp
    burst: int = 1  # readings are handed over this many at a time, and stamped on arrival
    jitter: float = 0.0  # the largest error of a stamp
    latency: tuple[int, int] = (0, 0)  # the least and the most that a command takes to act

    def serving(self, listener: Listener) -> Policy:
        random, waiting, sent, fresh = np.random.default_rng(0), [], deque(), None

        def policy(time: float, positions: np.ndarray, reference: float) -> float | None:
            nonlocal fresh
            tick = round(time * RATE)
            fresh = positions if tick % self.every == 0 else fresh
            if tick % self.every == 0 or self.repeats:
                waiting.append(fresh)
            messages = [(time, None)]
            if waiting and tick % self.burst == 0:
                stamp = time + random.uniform(-1, 1) * self.jitter / RATE
                messages = [(stamp + 5e-5 * i, reading) for i, reading in enumerate(waiting)]
                waiting.clear()
            for stamp, reading in messages:
                if (command := listener(stamp, reading, reference)) is not None:
                    sent.append((tick + random.integers(*self.latency, endpoint=True), command))
            acting = None
            while sent and sent[0][0] <= tick:
                acting = sent.popleft()[1]
            return acting

        return policy


DRIVERS = {
    "clean": Driver(),
    "odd_rate": Driver(every=3),
    "repeats": Driver(every=5, repeats=True),
    "bursts": Driver(burst=8),
    "jitter": Driver(jitter=0.3),
    "late": Driver(latency=(15, 15)),
    "busy": Driver(latency=(0, 3)),
}


def calibrated(name: str, spec: Spec, driver: Driver, folder: Path) -> Path:
    """The rig file that `dampc calibrate` makes of 40 s of pushes through this driver."""
    random, rows, command, level, due = np.random.default_rng(0), [], 0.0, 0.0, 0.0

    def pusher(stamp: float, positions: np.ndarray | None, _reference: float) -> float | None:
        nonlocal command, level, due
        if positions is None:
            return None
        if is_due := stamp >= due - 1e-9:
            level, due = random.uniform(-0.4, 0.4) if random.random() < 0.25 else level, due + spec.sample_time
            now = positions - spec.origin
            homeward = 0.0 if any(spec.wall) else 0.1 * now[0] / spec.travel
            command = spec.force * (level * np.clip(1.4 - 2 * abs(now).max() / spec.travel, 0, 1) - homeward)
        rows.append([stamp, *positions, command])
        return command if is_due else None

    bench, policy, acting = Bench(spec), driver.serving(pusher), 0.0
    for tick in range(40 * RATE):
        answer = policy(tick / RATE, bench.read(), 0.0)
        bench.step(acting := acting if answer is None else answer)
    (folder / "rough.yaml").write_text(yaml.safe_dump(rough_rig(name, spec)[0], sort_keys=False))
    header = ",".join(["time", *(f"{joint}/position" for joint in spec.joints), "m1/input"])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header=header, comments="")
    arguments = [
        sys.executable,
        "-m",
        "dampc_ros.cli.main",
        "calibrate",
        "rough.yaml",
        "log.csv",
        "-o",
        "rig.yaml",
        "--force",
    ]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    return folder / "rig.yaml"


def control(
    spec: Spec, file: Path, driver: Driver, event: Callable[[float, Loop], bool] | None = None
) -> tuple[Score, list[str]]:
    """The score, and the cause at each tick without the guarantee. If `event` is true, the reading is lost."""
    loop, wanted, causes = Loop(read_rig(file)), None, []

    def listener(stamp: float, positions: np.ndarray | None, reference: float) -> float | None:
        nonlocal wanted
        if reference != wanted:
            loop.set_reference([wanted := reference])
        lost = event is not None and event(stamp, loop)
        command = loop.wait(stamp) if lost or positions is None else loop.update(stamp, positions)
        if stamp > 0.5 and not loop.guaranteed:
            causes.append(loop.cause)
        return None if command is None else float(command[0])

    return run(spec, driver.serving(listener)), causes


def through(name: str, spec: Spec, driver: Driver, folder: Path) -> tuple[bool, str]:
    """Calibrated and controlled through one driver, it keeps the guarantee and most of its reach."""
    score, causes = control(spec, calibrated(name, spec, driver, folder), driver)
    good = not causes and score.use <= 1 and score.settled <= 0.01 and score.reach >= spec.reach - 0.2
    return good, f"{score}; {len(causes)} ticks without the guarantee"


def unknown_delay(spec: Spec, file: Path) -> tuple[bool, str]:
    """Commands act 1.5 samples later than the file says. It may stop, but it keeps the limits and names the cause."""
    ticks = round(1.5 * spec.sample_time * RATE)
    score, causes = control(spec, file, Driver(latency=(ticks, ticks)))
    named = any(re.search(r"\blate|delay", cause) for cause in causes)
    return score.use <= 1 and named, f"use {score.use:.0%}; delay named: {named}"


def more_friction(spec: Spec, file: Path) -> tuple[bool, str]:
    """The rig is cold, and has twice the friction. It goes on tracking."""
    score, _ = control(replace(spec, friction=[2 * value for value in spec.friction]), file, Driver())
    return score.use <= 1 and score.settled <= 0.02, str(score)


def at_speed(spec: Spec, file: Path, event: Callable[[float, Loop], bool]) -> list[Score]:
    """The event begins at five moments of the move towards the limit, and is given the time since then."""
    starts = [4 * HOLD + samples * spec.sample_time for samples in (1, 3, 5, 7, 10)]
    return [
        control(spec, file, Driver(), lambda time, loop, start=start: event(time - start, loop))[0] for start in starts
    ]


def outage(spec: Spec, file: Path) -> tuple[bool, str]:
    """No reading comes for 0.3 s. It keeps the limits, and then goes on to its target."""
    scores = at_speed(spec, file, lambda since, _loop: 0 <= since < 0.3)
    good = all(score.use <= 1 and score.reach >= spec.reach - 0.2 for score in scores)
    return good, ", ".join(f"use {score.use:.0%} reach {score.reach:.0%}" for score in scores)


def brake(spec: Spec, file: Path) -> tuple[bool, str]:
    """The operator stops the move. It keeps the limits, and if stopped early, stays far short of its target."""

    def event(since: float, loop: Loop) -> bool:
        if round(since * RATE) == 0:
            loop.brake()
        return False

    scores = at_speed(spec, file, event)
    good = all(score.use <= 1 for score in scores) and scores[0].reach < 0.25
    return good, ", ".join(f"use {score.use:.0%} rests at {score.reach:.0%}" for score in scores)


MISHAPS = {check.__name__: check for check in (unknown_delay, more_friction, outage, brake)}


def main(specs: dict[str, Spec], kinds: list[str]) -> None:
    failed = []
    for name, spec in specs.items():
        for kind in kinds:
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    if kind in DRIVERS:
                        good, text = through(name, spec, DRIVERS[kind], Path(scratch))
                    else:
                        good, text = MISHAPS[kind](spec, calibrated(name, spec, Driver(), Path(scratch)))
                except Exception as error:  # a refusal is a result
                    good, text = False, str(error)[:150]
            print(f"{name}, {kind}: {'pass' if good else 'SHORT'}: {text}", flush=True)
            failed += [] if good else [f"{name} {kind}"]
    print(f"{len(specs) * len(kinds) - len(failed)} of {len(specs) * len(kinds)} pass; short: {', '.join(failed)}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    kinds = [*DRIVERS, *MISHAPS]
    rigs = [word for word in sys.argv[1:] if word not in kinds] or ["cart", "tilted_cart", "two_carts"]
    main({name: spec_named(name) for name in rigs}, [word for word in sys.argv[1:] if word in kinds] or kinds)
