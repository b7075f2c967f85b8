"""Lay out the pipeline's graph in layers for the report, with all stages of one `foreach` in one box."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import mean

from pulsetrace.graph import Graph

BOX_HEIGHT, LAYER_HEIGHT, GAP, CHARACTER_WIDTH, PADDING = 28, 72, 16, 7.2, 18
#: A position in a layer: (name, name) for a box, or (source, target) for an edge that passes through the layer.
Slot = tuple[str, str]


@dataclass(frozen=True)
class Box:
    label: str
    stages: list[str]
    x: int
    y: int
    width: int
    height: int = BOX_HEIGHT


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    boxes: list[Box]
    paths: list[str]  # SVG path data


def _family(stage: str) -> str:
    return stage.partition("@")[0]


def _leads_to(parents: Mapping[str, set[str]], name: str, ancestor: str) -> bool:
    reached, waiting = {name}, [name]
    while waiting:
        new = parents.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    return ancestor in reached


def direct_parents(graph: Graph) -> dict[str, list[str]]:
    """Map each box to its direct parents, in topological order. A parent that is also reached indirectly is omitted."""
    parents: dict[str, set[str]] = defaultdict(set)
    for stage in graph.stages:
        # A model may start from another saved model. Its arrow, from `finish` back to `train`, would make a cycle.
        above = {_family(parent) for parent in graph.parents(stage)}
        parents[_family(stage)] |= {name for name in above if not _leads_to(parents, name, _family(stage))}
    ancestors: dict[str, set[str]] = {}
    direct = {}
    for name in TopologicalSorter({name: sorted(above) for name, above in parents.items()}).static_order():
        indirect = set[str]().union(*(ancestors[parent] for parent in parents[name]))
        ancestors[name], direct[name] = parents[name] | indirect, sorted(parents[name] - indirect)
    return direct


def _layers(parents: dict[str, list[str]]) -> tuple[list[list[Slot]], list[list[Slot]]]:
    """The slots of each layer from left to right, and the slots along each edge."""
    depth: dict[str, int] = {}
    for name, above in parents.items():
        depth[name] = 1 + max((depth[parent] for parent in above), default=-1)
    layers: list[list[Slot]] = [[] for _ in range(max(depth.values()) + 1)]
    routes = []
    for name, above in parents.items():
        layers[depth[name]].append((name, name))
        for parent in above:
            crossed = range(depth[parent] + 1, depth[name])
            routes.append([(parent, parent), *((parent, name) for _ in crossed), (name, name)])
            for level in crossed:
                layers[level].append((parent, name))
    # Each slot moves toward the mean place of its neighbours, down, up and down again, which undoes most crossings.
    steps = {pair for route in routes for pair in pairwise(route)}
    links = steps | {(lower, upper) for upper, lower in steps}
    for sweep in (layers, layers[::-1], layers):
        for fixed, moving in pairwise(sweep):
            place = {slot: (index + 0.5) / len(fixed) for index, slot in enumerate(fixed)}
            pull = {slot: [at for other, at in place.items() if (other, slot) in links] for slot in moving}
            goal = {slot: mean(pull[slot] or [(index + 0.5) / len(moving)]) for index, slot in enumerate(moving)}
            moving.sort(key=goal.__getitem__)
    return layers, routes


def draw_graph(graph: Graph) -> Drawing:
    members = defaultdict(list)
    for stage in graph.stages:
        members[_family(stage)].append(stage)
    labels = {name: name + (f" ({len(stages)})" if stages[1:] else "") for name, stages in members.items()}
    widths = {(name, name): round(CHARACTER_WIDTH * len(label)) + PADDING for name, label in labels.items()}
    layers, routes = _layers(direct_parents(graph))
    spans = [sum(widths.get(slot, 0) + GAP for slot in layer) + GAP for layer in layers]
    boxes, centres, levels = [], {}, {}
    for level, layer in enumerate(layers):
        x = (max(spans) - spans[level]) // 2 + GAP
        for slot in layer:
            width = widths.get(slot, 0)
            centres[level, slot] = x + width // 2
            if width:
                levels[slot] = level
                boxes.append(Box(labels[slot[0]], members[slot[0]], x, GAP + level * LAYER_HEIGHT, width))
            x += width + GAP
    paths = []
    for route in routes:
        first = levels[route[0]]
        paths.append(_path([centres[first + step, slot] for step, slot in enumerate(route)], first))
    return Drawing(max(spans), 2 * GAP + (len(layers) - 1) * LAYER_HEIGHT + BOX_HEIGHT, boxes, paths)


def _path(xs: list[int], level: int) -> str:
    """Return an edge's SVG path, which runs straight through each layer and curves between layers."""
    parts = []
    for step, (upper, lower) in enumerate(pairwise(xs)):
        top = GAP + (level + step) * LAYER_HEIGHT + BOX_HEIGHT
        bottom = top + LAYER_HEIGHT - BOX_HEIGHT
        middle = (top + bottom) // 2
        parts.append(f"{'L' if step else 'M'}{upper} {top} C{upper} {middle} {lower} {middle} {lower} {bottom}")
    return " ".join(parts)
