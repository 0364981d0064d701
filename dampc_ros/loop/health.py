"""A supervisor's state as a level, a message and figures, for /diagnostics."""

import re
from collections import deque

import numpy as np

from dampc_ros.loop.modes import Mode
from dampc_ros.loop.supervisor import Supervisor
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.rig import Rig

OK, WARN, ERROR, STALE = range(4)  # REP 107
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(e[-+]?\d+)?")
_REMINDER = 10.0  # seconds
_LEVELS = {Mode.TRACKING: OK, Mode.FAULT: ERROR, Mode.STALE: ERROR}


def set_figures(rig: Rig, estimate: Estimate) -> dict[str, str]:
    """Each range, and their mean width as a share of the initial one."""
    ranges = zip(rig.parameter_names, estimate.lower, estimate.upper, strict=True)
    figures = {f"range of {name}": f"[{lower:.6g}, {upper:.6g}]" for name, lower, upper in ranges}
    return {"set size": f"{rig.width(estimate.lower, estimate.upper):.4g}"} | figures


class Repetitions:
    """Keeps a message out of the log while only its numbers change, but for a reminder now and then."""

    def __init__(self) -> None:
        self._words, self._time = "", 0.0

    def is_news(self, message: str, now: float) -> bool:
        words = _NUMBER.sub("#", message)
        if is_news := words != self._words or now - self._time >= _REMINDER:
            self._words, self._time = words, now
        return is_news


class Health:
    """Figures over the last hundred samples."""

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque(maxlen=100)
        self._counted: deque[tuple[float, int, int]] = deque(maxlen=3)

    def add(self, sample: Sample) -> None:
        self._samples.append(sample)

    def report(self, supervisor: Supervisor, wall: float) -> tuple[int, str, dict[str, str]]:
        rig, counts, core = supervisor.rig, supervisor.counts, supervisor.core
        last_loss = supervisor.recovery.last_loss
        self._counted.append((wall, supervisor.sensing.sampler.states, counts["samples"]))
        seconds, states, samples = np.subtract(self._counted[-1], self._counted[0])
        pending = core is not None and not np.array_equal(supervisor.wanted_limits(core), core.plans.limits)
        figures = {
            "mode": supervisor.mode.value,
            "cause": supervisor.cause,
            "guarantee": "holds" if supervisor.guaranteed else "lost" if supervisor.last else "not yet",
            "last loss of the guarantee": last_loss,
            "limits": "waiting for a plan that obeys the new ones" if pending else "as set",
            "horizon": str(core.engine.planner.horizon if core else "none"),
            "state rate (Hz)": f"{states / max(seconds, 1e-9):.1f}",
            "sample rate (Hz)": f"{samples / max(seconds, 1e-9):.1f}",
        } | {name: str(counts[name]) for name in ("samples", "fallbacks", "missed deadlines", "late plans", "losses")}
        if watch := supervisor.sensing.watch:
            figures["false readings"] = str(watch.screen.false_readings)
        if recent := list(self._samples):
            for name in ("latency", "step"):
                times = sorted(getattr(sample, f"{name}_seconds") * 1e3 for sample in recent)
                figures |= {
                    f"{name} median (ms)": f"{times[len(times) // 2]:.3f}",
                    f"{name} worst (ms)": f"{times[-1]:.3f}",
                }
            points = np.hstack([[sample.state for sample in recent], [sample.acting for sample in recent]])
            figures["margin to the limits"] = f"{1 - rig.load(points).max():.4f}"
        level, message = (
            ERROR if supervisor.in_control and not supervisor.guaranteed else _LEVELS.get(supervisor.mode, WARN),
            ": ".join(filter(None, (supervisor.mode.value, supervisor.cause))),
        )
        if level == OK and supervisor.cause:
            level = WARN
        elif level == OK and (pending or last_loss):
            level = WARN
            message += f": the guarantee was lost earlier ({last_loss})" if last_loss else ": new limits pending"
        return level, message, figures | set_figures(rig, supervisor.estimate)
