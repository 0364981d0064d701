"""The keys of a rig file, format 1. Shapes and cross-references are checked in `loading`."""

from typing import Any, Literal

from pydantic import Field, StrictBool, StrictStr

from dampc_ros.settings.fields import (
    JointNumbers,
    JointNumbersOrNames,
    Name,
    Number,
    NumberOrName,
    Numbers,
    OptionalNumbers,
    Section,
    Whole,
)


class MatrixTerm(Section):
    A: OptionalNumbers = None
    B: OptionalNumbers = None
    c: OptionalNumbers = None


class StateSpaceModel(Section):
    type: Literal["state_space"]
    A: Numbers
    B: Numbers
    C: Numbers
    c: Numbers = 0.0
    continuous: StrictBool = False
    terms: dict[str, MatrixTerm] = Field(default_factory=dict)
    states: list[Name] | None = None
    inputs: list[Name] | None = None
    outputs: list[Name] | None = None
    measured: list[Name] | None = Field(None, min_length=1)


class Link(Section):
    between: list[Name] = Field(min_length=2, max_length=2)
    stiffness: NumberOrName = 0.0
    damping: NumberOrName = 0.0


class ChainModel(Section):
    type: Literal["chain"]
    masses: dict[str, NumberOrName] = Field(min_length=1)
    links: list[Link] = Field(default_factory=list)
    actuators: dict[str, NumberOrName] = Field(min_length=1)
    outputs: list[Name] = Field(min_length=1)
    measured: list[Name] | None = Field(None, min_length=1)
    discretization: Literal["euler", "zoh"] = "zoh"
    origin: JointNumbers = 0.0
    load: JointNumbersOrNames = 0.0
    friction: JointNumbers = 0.0
    lag: JointNumbers = 0.0


class EquationsModel(Section):
    type: Literal["equations"]
    equations: list[StrictStr] = Field(min_length=1)
    inputs: list[Name] = Field(min_length=1)
    disturbances: list[Name] = Field(default_factory=list)
    outputs: list[Name] = Field(min_length=1)
    measured: list[Name] | None = Field(None, min_length=1)
    lag: JointNumbers = 0.0


class SensorSection(Section):
    resolution: JointNumbers = None
    error: JointNumbers = None
    rate: JointNumbers = None


class DriverSection(Section):
    latency: Numbers = 0.0
    jitter: Number = Field(0.0, ge=0)
    repeats: StrictBool = False


class Parameter(Section):
    range: Numbers
    guess: Number | None = None
    varies: StrictBool = False


class Disturbance(Section):
    bound: OptionalNumbers = None
    normals: OptionalNumbers = None
    offsets: OptionalNumbers = None
    force: JointNumbers = None
    sliding: JointNumbers = None


class Bounds(Section):
    lower: Numbers
    upper: Numbers


class Symmetric(Section):
    bound: Numbers


class Mixed(Section):
    state: Numbers
    input: Numbers
    offsets: Numbers


class Limits(Section):
    state: Any
    input: Any
    mixed: Mixed | None = None
    input_change: OptionalNumbers = None
    between_samples: StrictBool | None = None


class ReferencePoint(Section):
    time: Number = Field(ge=0)
    value: Numbers


class ReferenceSection(Section):
    duration: Number = Field(gt=0)
    points: list[ReferencePoint] = Field(min_length=1)
    interpolation: Literal["hold", "linear", "smooth"] = "hold"


class CalibrationSection(Section):
    recorded: dict[str, Numbers] = Field(default_factory=dict)
    doubts: list[str] = Field(default_factory=list)
    accepted: StrictBool = False


class RigFile(Section):
    format: Whole
    name: Name
    calibration: CalibrationSection | None = None
    sample_time: Number = Field(ge=1e-6)
    model: dict[str, Any]
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    sensor: SensorSection | None = None
    driver: DriverSection | None = None
    disturbance: Disturbance | None = None
    limits: Limits
    safe_command: OptionalNumbers = None
    units: dict[str, Name] = Field(default_factory=dict)
    controller: dict[str, Any] | None = None
    identifier: dict[str, Any] | None = None
    simulation: dict[str, Any] | None = None
    reference: ReferenceSection | None = None
