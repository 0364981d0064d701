"""`model.disturbances`. Each is a parameter that varies, so the guarantee holds whatever it does in its range."""

import numpy as np

from dampc_ros.errors import SettingError
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.limit_sections import limits_of_one
from dampc_ros.settings.fields import validate


def with_disturbances(file: schema.RigFile) -> schema.RigFile:
    """`file`, with its disturbances after its parameters."""
    if file.model.get("type") != "equations":
        return file
    parameters, limits = dict(file.parameters), file.limits.state
    for index, name in enumerate(validate(schema.EquationsModel, file.model, ("model",)).disturbances):
        if name in parameters:
            cause = "is a parameter already" if name in file.parameters else "is named twice"
            raise SettingError(("model", "disturbances", index), f"'{name}' {cause}")
        key = ("limits", "state", name)
        if not (
            isinstance(limits, dict) and name in limits and np.isfinite(ends := limits_of_one(limits[name], key)).all()
        ):
            raise SettingError(key[:2], f"the disturbance {name} needs its range here, as in {{{name}: [15, 25]}}")
        parameters[name] = schema.Parameter(range=ends.tolist(), varies=True)
    return file.model_copy(update={"parameters": parameters})
