"""The fused lasso's compiled loops, over the runs of a `Lattice`."""

from __future__ import annotations

import numpy as np
from numpy import ndarray as Array

from smdr_cli.stats.jit import kernel
from smdr_cli.stats.solver.barrier import wait_for_others

Edges = tuple[Array, Array, Array]  # the lattice's runs and present edges, and each run's limit


@kernel(inline="always")
def _run_at(runs: Array, slab: int, run: int) -> tuple[int, int, int, int]:
    """Return a run's first cell, first neighbouring cell, first edge and length."""
    return runs[slab, run, 0], runs[slab, run, 1], runs[slab, run, 2], runs[slab, run, 3]


@kernel()
def _extrapolate(u: Array, last_u: Array, momentum: np.float32) -> None:
    """Carry the solution on in the direction of its last change."""
    for k in range(len(u)):
        now = u[k]
        u[k] = now + momentum * (now - last_u[k])
        last_u[k] = now


@kernel()
def _level(u: Array, flow: Array, last_flow: Array, edges: Edges, slab: int, momentum: np.float32) -> None:
    """Level the ends of each of a slab's edges. The new flows replace `last_flow`."""
    runs, present, limits = edges
    for run in range(len(limits)):
        start, neighbour_start, edge_start, length = _run_at(runs, slab, run)
        # With views that start at 0, the compiler turns the loop into vector instructions.
        here = u[start:]
        there = u[neighbour_start:]
        now = flow[edge_start:]
        last = last_flow[edge_start:]
        exists = present[edge_start:]
        limit = limits[run]
        for k in range(length):
            bound = limit * np.float32(exists[k])
            value = here[k]
            neighbour = there[k]
            old = now[k] + momentum * (now[k] - last[k])
            new = min(max(old + np.float32(0.5) * (neighbour - value), -bound), bound)
            last[k] = new
            here[k] = value + (new - old)
            there[k] = neighbour - (new - old)


@kernel(fastmath={"reassoc", "nsz"})
def _gap(u: Array, flow: Array, edges: Edges, slab: int) -> float:
    """Return the part of the duality gap that lies on a slab's edges."""
    runs, present, limits = edges
    total = 0.0
    for run in range(len(limits)):
        start, neighbour_start, edge_start, length = _run_at(runs, slab, run)
        here = u[start:]
        there = u[neighbour_start:]
        now = flow[edge_start:]
        exists = present[edge_start:]
        limit = limits[run]
        gap = np.float32(0)
        for k in range(length):
            rise = there[k] - here[k]
            gap += limit * np.float32(exists[k]) * abs(rise) - now[k] * rise
        total += float(gap)
    return total


@kernel()
def add_inflow(u: Array, flow: Array, runs: Array) -> None:
    """Add to each cell what flows into it along its edges."""
    for slab in range(runs.shape[0]):
        for run in range(runs.shape[1]):
            start, neighbour_start, edge_start, length = _run_at(runs, slab, run)
            here = u[start:]
            there = u[neighbour_start:]
            now = flow[edge_start:]
            for k in range(length):
                here[k] += now[k]
                there[k] -= now[k]


@kernel()
def _phase(
    phase: int, first: int, stop: int, state: Array, flows: Array, edges: Edges, momenta: Array, gaps: Array
) -> None:
    """Work on the slabs from `first` to `stop` in one phase.

    A sweep has three phases: the momentum step, the even slabs, and the odd slabs. The gap follows the last sweep.
    """
    sweep = phase // 3
    part = phase % 3
    u = state[0]
    flow = flows[sweep % 2]
    last_flow = flows[1 - sweep % 2]
    cells = len(u) // len(gaps)
    for slab in range(first, stop):
        if sweep == len(momenta):
            gaps[slab] = _gap(u, flow, edges, slab)
        elif part == 0:
            _extrapolate(u[slab * cells : (slab + 1) * cells], state[1][slab * cells :], momenta[sweep])
        elif slab % 2 == part - 1:
            _level(u, flow, last_flow, edges, slab, momenta[sweep])


@kernel()
def sweep(
    thread: int, cuts: Array, counts: Array, state: Array, flows: Array, edges: Edges, momenta: Array, gaps: Array
) -> None:
    """Do one thread's part of an even number of sweeps, one for each momentum, and then of the duality gap."""
    for phase in range(3 * len(momenta) + 1):
        _phase(phase, cuts[thread], cuts[thread + 1], state, flows, edges, momenta, gaps)
        wait_for_others(counts, thread, phase + 1)


@kernel(inline="always")
def _root(parent: Array, cell: int) -> int:
    """Find the cell that stands for a piece, and halve the path to it on the way."""
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@kernel()
def count_joins(u: Array, runs: Array, present: Array, step: float) -> int:
    """Count the edges that join two pieces, in a union-find over those whose ends differ by less than `step`."""
    parent = np.arange(len(u))
    joins = 0
    for slab in range(runs.shape[0]):
        for run in range(runs.shape[1]):
            start, neighbour_start, edge_start, length = _run_at(runs, slab, run)
            for k in range(length):
                if not present[edge_start + k] or abs(u[start + k] - u[neighbour_start + k]) >= step:
                    continue
                first = _root(parent, start + k)
                second = _root(parent, neighbour_start + k)
                if first != second:
                    parent[max(first, second)] = min(first, second)
                    joins += 1
    return joins
