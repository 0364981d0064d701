"""What is known of the parameters."""

from dataclasses import dataclass, fields

from dampc_ros.arrays import Array, frozen
from dampc_ros.model.sets import Polytope


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parameter set {normals θ <= offsets}, the box around it and a point in it, in physical units."""

    normals: Array
    offsets: Array
    center: Array
    lower: Array
    upper: Array
    consistent: bool = True  # False when the last sample contradicted the set, which was then kept

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @classmethod
    def box(cls, lower: Array, upper: Array, center: Array) -> "Estimate":
        """A box; with all three equal, a parameter that is known."""
        faces = Polytope.box(frozen(lower), frozen(upper))
        return cls(faces.normals, faces.offsets, center, lower, upper)

    def contains(self, parameters: Array) -> bool:
        return Polytope(self.normals, self.offsets).contains(parameters)

    def arrays(self) -> dict[str, Array]:
        """The five arrays by name, as files and messages carry them."""
        return {name: getattr(self, name) for name in _ARRAYS}


_ARRAYS = [field.name for field in fields(Estimate) if field.name != "consistent"]
