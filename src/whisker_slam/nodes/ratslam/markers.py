"""The experience graph, for RViz."""

from whisker_slam.core.poses import Array
from whisker_slam.io.messages.geometry import Fields, header
from whisker_slam.io.messages.topics import Topic
from whisker_slam.slam.ratslam.experience_map import ExperienceMap

EXPERIENCES = Topic("experiences", "visualization_msgs/msg/MarkerArray", 1, latched=True)
_LINE_LIST, _SPHERE_LIST = 5, 7
_ADD, _DELETE = 0, 2


def encode_experiences(t: float, experiences: ExperienceMap, frame: str) -> Fields:
    """A `MarkerArray` of the links, the sparse experiences and the dense ones."""
    nodes = experiences.experiences
    return encode_graph(t, frame, nodes["pose"][:, :2], experiences.edges(), nodes["dense"])


def encode_graph(
    t: float, frame: str, places: Array, edges: Array, dense: Array, scale: float = 1.0
) -> Fields:
    """The same, from places (n, 2 or 3), pairs of their indices, and a mask (n,) of the dense."""

    def marker(name: str, kind: int, points: Array, size: float, *colour: float) -> Fields:
        return {
            "header": header(t, frame),
            "ns": name,
            "type": kind,
            "action": _ADD if len(points) else _DELETE,  # RViz calls an empty list an error.
            "scale": dict.fromkeys("x" if kind == _LINE_LIST else "xyz", scale * size),
            "color": dict(zip("rgba", (*colour, 1.0), strict=True)),
            "points": [dict(zip("xyz", point, strict=False)) for point in points.tolist()],
        }

    markers = [
        marker("links", _LINE_LIST, places[edges.ravel()], 0.004, 0.7, 0.7, 0.7),
        marker("sparse", _SPHERE_LIST, places[~dense], 0.015, 0.0, 0.45, 0.7),
        marker("dense", _SPHERE_LIST, places[dense], 0.02, 0.9, 0.6, 0.0),
    ]
    return {"markers": markers}
