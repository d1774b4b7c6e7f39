"""The fused lasso's compiled loops, over the runs of a `Lattice`."""

from __future__ import annotations

import numba
import numpy as np
from numpy import ndarray as Array

from smdr_cli.stats.jit import kernel

Edges = tuple[Array, Array, Array]  # the lattice's runs and present edges, and each run's limit


@kernel()
def _coast(u: Array, last_u: Array, momentum: np.float32) -> None:
    for k in range(len(u)):
        now = u[k]
        u[k] = now + momentum * (now - last_u[k])
        last_u[k] = now


@kernel()
def _level(u: Array, flow: Array, last_flow: Array, edges: Edges, slab: int, momentum: np.float32) -> None:
    """Level the ends of each of a slab's edges. The new flows replace `last_flow`."""
    runs, present, limits = edges
    for r in range(len(limits)):
        i, j, e, n = runs[slab, r, 0], runs[slab, r, 1], runs[slab, r, 2], runs[slab, r, 3]
        here, there, now, last, exists, limit = u[i:], u[j:], flow[e:], last_flow[e:], present[e:], limits[r]
        for k in range(n):
            bound = limit * np.float32(exists[k])
            a, b = here[k], there[k]
            old = now[k] + momentum * (now[k] - last[k])
            new = min(max(old + np.float32(0.5) * (b - a), -bound), bound)
            last[k] = new
            here[k] = a + (new - old)
            there[k] = b - (new - old)


@kernel(fastmath={"reassoc", "nsz"})
def _gap(u: Array, flow: Array, edges: Edges, slab: int) -> float:
    runs, present, limits = edges
    total = 0.0
    for r in range(len(limits)):
        i, j, e, n = runs[slab, r, 0], runs[slab, r, 1], runs[slab, r, 2], runs[slab, r, 3]
        here, there, now, exists, limit = u[i:], u[j:], flow[e:], present[e:], limits[r]
        gap = np.float32(0)
        for k in range(n):
            rise = there[k] - here[k]
            gap += limit * np.float32(exists[k]) * abs(rise) - now[k] * rise
        total += float(gap)
    return total


@kernel()
def add_inflow(u: Array, flow: Array, runs: Array) -> None:
    for slab in range(runs.shape[0]):
        for r in range(runs.shape[1]):
            i, j, e, n = runs[slab, r, 0], runs[slab, r, 1], runs[slab, r, 2], runs[slab, r, 3]
            here, there, now = u[i:], u[j:], flow[e:]
            for k in range(n):
                here[k] += now[k]
                there[k] -= now[k]


@kernel()
def _phase(
    phase: int, first: int, stop: int, state: Array, flows: Array, edges: Edges, momenta: Array, gaps: Array
) -> None:
    """One thread's slabs in one phase. A sweep has three: coast, even slabs, odd slabs. The gap comes last."""
    sweep, part = phase // 3, phase % 3
    u, flow, last_flow = state[0], flows[sweep % 2], flows[1 - sweep % 2]
    cells = len(u) // len(gaps)
    for slab in range(first, stop):
        if sweep == len(momenta):
            gaps[slab] = _gap(u, flow, edges, slab)
        elif part == 0:
            _coast(u[slab * cells : (slab + 1) * cells], state[1][slab * cells :], momenta[sweep])
        elif slab % 2 == part - 1:
            _level(u, flow, last_flow, edges, slab, momenta[sweep])


@kernel()
def sweep(shares: Array, state: Array, flows: Array, edges: Edges, momenta: Array, gaps: Array) -> None:
    """An even number of sweeps, one for each momentum; then each slab's duality gap."""
    for phase in range(3 * len(momenta) + 1):
        _phase(phase, shares[0], shares[-1], state, flows, edges, momenta, gaps)


@kernel(parallel=True)
def sweep_threaded(shares: Array, state: Array, flows: Array, edges: Edges, momenta: Array, gaps: Array) -> None:
    runs, present, limits = edges
    for phase in range(3 * len(momenta) + 1):
        for thread in numba.prange(len(shares) - 1):
            _phase(phase, shares[thread], shares[thread + 1], state, flows, (runs, present, limits), momenta, gaps)


@kernel()
def count_joins(u: Array, runs: Array, present: Array, step: float) -> int:
    """Union-find over the edges whose ends differ by less than `step`: how many of them join two pieces."""
    parent, joins = np.arange(len(u)), 0
    for slab in range(runs.shape[0]):
        for r in range(runs.shape[1]):
            for k in range(runs[slab, r, 3]):
                i, j = runs[slab, r, 0] + k, runs[slab, r, 1] + k
                if present[runs[slab, r, 2] + k] and abs(u[i] - u[j]) < step:
                    while parent[i] != i:
                        parent[i] = i = parent[parent[i]]
                    while parent[j] != j:
                        parent[j] = j = parent[parent[j]]
                    parent[max(i, j)] = min(i, j)
                    joins += i != j
    return joins
