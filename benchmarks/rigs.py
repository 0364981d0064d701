"""Rigs made by rule, for measuring growth and for judging on plants that nothing was tuned on."""

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.rigfile.loading import rig_from_data


def chain(masses: int, uncertain_links: int | None = None, discretization: str = "euler") -> Description:
    """`three_mass` with any number of masses: each is driven and tracked, each link uncertain."""
    joints = [f"m{index + 1}" for index in range(masses)]
    links, parameters = [], {"force_gain": {"range": [5.952, 6.848]}}
    for index in range(masses - 1):
        stiffness, damping = (3.2, 2.3) if index % 2 == 0 else (5.8, 4.5)
        link = {"between": joints[index : index + 2], "stiffness": stiffness, "damping": damping}
        if uncertain_links is None or index < uncertain_links:
            link |= {"stiffness": f"k{index + 1}", "damping": f"c{index + 1}"}
            parameters[f"k{index + 1}"] = {"range": [0.9 * stiffness, 1.1 * stiffness]}
            parameters[f"c{index + 1}"] = {"range": [0.95 * damping, 1.05 * damping]}
        links.append(link)
    shapes = [[0], [0], [1, -1, 0.5], [1, -1, 0.5], [-1, 1.5, 0], [-1, 1.5, 0], [0]]
    points = [
        {"time": time, "value": np.resize(shape, masses).tolist()}
        for time, shape in zip([0, 1, 2.2, 3.4, 4.6, 5.8, 6.8], shapes, strict=True)
    ]
    model = {"type": "chain", "discretization": discretization, "masses": dict.fromkeys(joints, 1), "links": links}
    return rig_from_data(
        {
            "format": 1,
            "name": f"chain_{masses}",
            "sample_time": 0.1,
            "model": model | {"actuators": dict.fromkeys(joints, "force_gain"), "outputs": joints},
            "parameters": parameters,
            "disturbance": {"bound": 0.05},
            "limits": {"state": 5, "input": 5},
            "controller": {"horizon": 6, "lookahead": 4, "output_weight": 2, "setpoints": "dynamic"},
            "reference": {"duration": 7.5, "interpolation": "smooth", "points": points},
        }
    )


def drawn(seed: int) -> Description:
    """A random plant of two or three states with two inputs, one uncertain term in A and one in B."""
    random = np.random.default_rng([seed, 2024])
    n = int(random.integers(2, 4))
    a = random.normal(size=(n, n))
    a *= random.uniform(0.7, 1.1) / np.abs(np.linalg.eigvals(a)).max()
    a = 0.5 * (a + random.uniform(0.5, 1) * np.eye(n))
    b = np.eye(n, 2) * random.uniform(0.6, 1.2, 2) + random.uniform(-0.4, 0.4, (n, 2))
    terms = {
        "drift": {"A": np.diag(random.uniform(0.05, 0.15, n)).tolist()},
        "gain": {"B": (b * [0, random.uniform(0.3, 0.7)]).tolist()},
    }
    points = [{"time": 2 * k, "value": (random.uniform(-2, 2, 2) * (k > 0)).tolist()} for k in range(5)]
    return rig_from_data(
        {
            "format": 1,
            "name": f"drawn_{seed}",
            "sample_time": 0.1,
            "model": {
                "type": "state_space",
                "A": a.tolist(),
                "B": b.tolist(),
                "C": np.eye(2, n).tolist(),
                "terms": terms,
            },
            "parameters": {name: {"range": [-1, 1]} for name in terms},
            "disturbance": {"bound": random.uniform(0.04, 0.1)},
            "limits": {"state": 3, "input": 2},
            "controller": {"lookahead": 8, "output_weight": 2, "setpoints": "dynamic"},
            "reference": {"duration": 10, "points": points},
        }
    )
