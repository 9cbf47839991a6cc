"""Random numbers as a function of (seed, path, what is drawn).

The generator is SplitMix64 (Steele, Lea and Flood 2014) in counter mode: draw n of a stream is
`mix(start + n * GOLDEN)`. A path's key starts one stream for each thing that is drawn on it.
"""

import math

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import compiled, inlined, rarely, subroutine

U = np.uint64
GOLDEN = U(0x9E3779B97F4A7C15)
FACTORS, ACCEPT, COMPONENT, COPULA, GIBBS, BAND, REMAINDER, POOL, CONDENSED, FURTHER = range(1, 11)


@inlined
def mix(bits: Bits) -> Bits:
    bits = (bits ^ (bits >> U(30))) * U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> U(27))) * U(0x94D049BB133111EB)
    return bits ^ (bits >> U(31))


@inlined
def label(kind: int, index: int) -> Bits:
    """Names what is drawn. `mix(key ^ label)` starts its stream on the path with that key."""
    return mix(((U(kind) << U(56)) + U(index)) * GOLDEN)


@inlined
def uniform(bits: Bits) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(bits >> U(12)) + 0.5) * 2.0**-52


@compiled
def path_keys(seed: int, paths: Ints) -> Bits:
    start = mix(U(seed) + GOLDEN)
    keys = np.empty(len(paths), np.uint64)
    for i in range(len(paths)):
        keys[i] = mix(start + U(paths[i] + 1) * GOLDEN)
    return keys


@compiled
def derived_keys(keys: Bits, kind: int) -> Bits:
    """For a second simulation on the same paths, whose streams must differ from the first's."""
    derived = np.empty(len(keys), np.uint64)
    for path in range(len(keys)):
        derived[path] = mix(keys[path] ^ label(kind, 0))
    return derived


@compiled
def uniforms(keys: Bits, kind: int, index: int, count: int) -> Floats:
    """The first `count` draws of one stream on each path, as (draw, path)."""
    out = np.empty((count, len(keys)))
    name = label(kind, index)
    for draw in range(count):
        step = U(draw + 1) * GOLDEN
        for path in range(len(keys)):
            out[draw, path] = uniform(mix(mix(keys[path] ^ name) + step))
    return out


def _ziggurat_edges() -> Floats:
    """Right edges of layers of equal area under exp(-x) (Marsaglia and Tsang 2000)."""
    area = (TAIL_START + 1) * math.exp(-TAIL_START)
    edges = [TAIL_START + 1, TAIL_START]
    for _ in range(LAYERS - 2):
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


LAYERS = 2048  # Eight times the usual number, as each miss costs as much as fifty hits.
TAIL_START = 10.022897068405044  # Where the layers add up to a height of exactly 1.
EDGES = _ziggurat_edges()
HEIGHTS = np.array([math.exp(-edge) for edge in EDGES])


@subroutine
def _exponential_edge(bits: Bits) -> float:
    while True:
        layer = bits & U(LAYERS - 1)
        value = uniform(bits) * EDGES[layer]
        if value < EDGES[layer + U(1)]:
            return value
        bits = mix(bits + GOLDEN)
        if layer == 0:
            return TAIL_START - math.log(uniform(bits))
        if HEIGHTS[layer] + uniform(bits) * (HEIGHTS[layer + U(1)] - HEIGHTS[layer]) < math.exp(-value):
            return value
        bits = mix(bits + GOLDEN)


@inlined
def exponential(bits: Bits) -> float:
    layer = bits & U(LAYERS - 1)
    value = uniform(bits) * EDGES[layer]
    return _exponential_edge(bits) if rarely(value >= EDGES[layer + U(1)]) else value


@subroutine
def normal(state: Bits) -> float:
    """By rejection from the exponential law."""
    while True:
        state += GOLDEN + GOLDEN
        bits = mix(state)
        size = exponential(bits)
        if 2 * exponential(mix(state - GOLDEN)) > (size - 1) ** 2:
            return size if bits & U(LAYERS) else -size


@subroutine
def log_gamma_draw(shape: float, state: Bits) -> float:
    """Marsaglia and Tsang's method, in logs because small shapes underflow."""
    boost = -exponential(mix(state)) / shape if shape < 1 else 0.0
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    while True:
        state += GOLDEN + GOLDEN
        z = normal(mix(state))
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and -exponential(mix(state - GOLDEN)) < z * z / 2 + d * (1 - v + math.log(v)):
            return math.log(d * v) + boost


@subroutine
def beta(a: float, b: float, state: Bits) -> float:
    return 1 / (1 + math.exp(log_gamma_draw(b, mix(state + GOLDEN)) - log_gamma_draw(a, mix(state - GOLDEN))))
