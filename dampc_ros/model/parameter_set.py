"""What is known of the parameters."""

from dataclasses import dataclass, fields

from dampc_ros.arrays import Array, frozen
from dampc_ros.model.sets import Polytope


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parameter values θ that the data still allow, and one best guess among them.

    Parameters are in the order and the units of the rig file. The arrays are read-only.

    Attributes:
        normals: (facets, parameters). The set is all θ with normals @ θ <= offsets.
        offsets: (facets,).
        center: (parameters,), the point estimate, which lies in the set.
        lower: (parameters,), the smallest value of each parameter in the set.
        upper: (parameters,), the largest.
        consistent: False if the last sample contradicted the set, which was then kept as it was.
    """

    normals: Array
    offsets: Array
    center: Array
    lower: Array
    upper: Array
    consistent: bool = True

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @classmethod
    def box(cls, lower: Array, upper: Array, center: Array) -> "Estimate":
        """A box with its estimate, each (parameters,). With all three equal, the parameters are known."""
        faces = Polytope.box(frozen(lower), frozen(upper))
        return cls(faces.normals, faces.offsets, center, lower, upper)

    def contains(self, parameters: Array) -> bool:
        """Whether the (parameters,) values lie in the set."""
        return Polytope(self.normals, self.offsets).contains(parameters)

    def arrays(self) -> dict[str, Array]:
        """The five arrays by name, as files and messages carry them."""
        return {name: getattr(self, name) for name in _ARRAYS}


_ARRAYS = [field.name for field in fields(Estimate) if field.name != "consistent"]
