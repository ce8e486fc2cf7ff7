"""Matrix product states: shallow circuits at any width, with nothing truncated."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from circuits.bits import word_count
from circuits.threads import one_blas_thread
from harness.simulators.base import (
    MAX_PATIENCE,
    Cost,
    Draws,
    Job,
    PrefixCache,
    Unfit,
    require_room,
    spans,
)
from harness.simulators.fusion import Fused, fuse

MAX_BOND = 128
_ROUNDING = 1e-12  # a Schmidt coefficient below this is what rounding left of zero
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_STEP_SECONDS = 5e-5
_ENTRIES_AT_ONCE = 1 << 17


class _Chain(NamedTuple):
    """Right-canonical (left, 2, right) tensors, and the Schmidt coefficients left of each."""

    tensors: list[np.ndarray]
    schmidt: list[np.ndarray]
    seconds: float = 0.0


class MatrixProduct:
    """Circuits that add only one-qubit gates to the prefix are sampled together."""

    def __init__(self) -> None:
        self._start = PrefixCache(_prepare)

    @one_blas_thread()
    def cost(self, job: Job, shots: float, patience: float) -> Cost:
        job, _ = _in_line(job)
        start = self._start(job, patience)
        deepest = int(np.diff(job.batch.offsets).argmax())
        end = _evolve(start, fuse(job.batch[deepest], job.width), 0, patience)
        shot = sum(1.5e-7 + 2e-8 * len(tensor) + 3e-10 * tensor.size for tensor in end.tensors)
        outcomes = 2.0 ** min(job.width, 1000)
        alone = job.width * _STEP_SECONDS / (1 if end.seconds else len(job))
        return Cost(start.seconds, end.seconds + alone + min(shots, outcomes) * shot, outcomes)

    @one_blas_thread()
    def sample(self, job: Job, shots: np.ndarray, rng: np.random.Generator) -> Draws:
        job, wires = _in_line(job)
        start, parts = self._start(job, MAX_PATIENCE), list[Draws]()
        for first, stop in spans(np.diff(job.batch.offsets) + job.width, 500_000):
            fused, wanted = fuse(job.part(first, stop).batch, job.width), shots[first:stop]
            deep = np.diff(fused.offsets) > 0
            groups = [
                np.flatnonzero(~deep & (wanted > 0)),
                *np.flatnonzero(deep & (wanted > 0))[:, None],
            ]
            for circuits in filter(len, groups):
                end = _evolve(start, fused, circuits[0], MAX_PATIENCE)
                found = _measure(end, fused.last, wires, circuits, wanted[circuits], rng)
                parts.append(found._replace(owners=found.owners + first))
        return Draws.join(job.width, parts)


def _in_line(job: Job) -> tuple[Job, np.ndarray]:
    """The job with its wires in an order that keeps gates short, and the wire at each site."""
    pairs = np.concatenate([job.prefix.qubits, job.batch.gates.qubits])
    a, b = pairs[pairs[:, 1] >= 0].T
    length = np.abs(a - b).sum()
    if length > len(a):
        graph = coo_array((np.ones(len(a)), (a, b)), (job.width, job.width)).tocsr()
        wires = reverse_cuthill_mckee(graph)
        places = np.argsort(wires)
        if np.abs(places[a] - places[b]).sum() < length:
            return job.renumber(places), wires
    return job, np.arange(job.width)


def _prepare(job: Job, patience: float) -> _Chain:
    zero = _Chain([np.array([[[1], [0]]], complex)] * job.width, [np.ones(1)] * job.width)
    fused = fuse(job.prefix, job.width)
    chain = _evolve(zero, fused, 0, patience)
    turned = [gate @ tensor for gate, tensor in zip(fused.last[0], chain.tensors, strict=True)]
    return chain._replace(tensors=turned)


def _evolve(chain: _Chain, fused: Fused, circuit: int, patience: float) -> _Chain:
    """Apply the blocks. For a distant pair, one qubit is swapped next to the other and back."""
    tensors, schmidt, span = list(chain.tensors), list(chain.schmidt), fused.span(circuit)
    seconds = _STEP_SECONDS * float((2 * np.ptp(fused.sites[span], axis=1) - 1).sum())
    for (a, b), matrix in zip(fused.sites[span].tolist(), fused.matrices[span], strict=True):
        there = [(site, _SWAP) for site in range(min(a, b), max(a, b) - 1)]
        middle = max(a, b) - 1, matrix if a < b else _SWAP @ matrix @ _SWAP
        for site, gate in [*there, middle, *reversed(there)]:
            if seconds > patience:
                raise Unfit(f"one circuit would take over {patience:.3g} seconds, its limit")
            left, right = len(tensors[site]), tensors[site + 1].shape[2]
            pair = tensors[site].reshape(2 * left, -1) @ tensors[site + 1].reshape(-1, 2 * right)
            pair = gate @ pair.reshape(left, 4, right)
            values, rows = _svd((schmidt[site][:, None, None] * pair).reshape(2 * left, 2 * right))
            bond = np.count_nonzero(values > _ROUNDING)
            if bond > MAX_BOND:
                raise Unfit(f"the state needs a bond dimension above {MAX_BOND}, its limit")
            # Projecting, rather than dividing by the old coefficients, keeps small ones harmless.
            tensors[site] = (pair.reshape(2 * left, -1) @ rows[:bond].conj().T).reshape(left, 2, -1)
            tensors[site + 1], schmidt[site + 1] = rows[:bond].reshape(-1, 2, right), values[:bond]
            seconds += left * right * (6e-7 + 1e-8 * min(left, right))
    return _Chain(tensors, schmidt, seconds)


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)[1:]
    except np.linalg.LinAlgError:  # the fast driver now and then fails to converge
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")[1:]


def _measure(
    chain: _Chain,
    last: np.ndarray,
    wires: np.ndarray,
    circuits: np.ndarray,
    shots: np.ndarray,
    rng: np.random.Generator,
) -> Draws:
    """Site by site, split each branch's shots between its two outcomes."""
    width = len(wires)
    blank = Draws(circuits, np.zeros((len(circuits), word_count(width)), np.uint64), shots)
    stack, done, rows = [(0, blank, np.ones((len(circuits), 1), complex))], [], 0
    while stack:
        site, draws, vectors = stack.pop()
        if site == width:
            done.append(draws)
            require_room(rows := rows + len(vectors))
        elif vectors.size > _ENTRIES_AT_ONCE:
            for half in (slice(len(vectors) // 2), slice(len(vectors) // 2, None)):
                stack.append((site, Draws(*(column[half] for column in draws)), vectors[half]))
        else:
            tensor = chain.tensors[site]
            if len(circuits) == 1:
                tensor = last[circuits[0], site] @ tensor
            both = (vectors @ tensor.reshape(len(tensor), -1)).reshape(len(vectors), 2, -1)
            if len(circuits) > 1:
                turn = last[draws.owners, site]
                both = turn[:, :, :1] * both[:, :1] + turn[:, :, 1:] * both[:, 1:]
            weights = np.einsum("rbk,rbk->rb", both.view(float), both.view(float))
            ones = rng.binomial(draws.tallies, weights[:, 1] / (weights[:, 0] + weights[:, 1]))
            tallies = np.column_stack([draws.tallies - ones, ones]).ravel()
            kept = np.flatnonzero(tallies)
            outcomes, (word, place) = draws.outcomes[kept >> 1], divmod(int(wires[site]), 64)
            outcomes[:, word] |= (kept & 1).astype(np.uint64) << np.uint64(place)
            vectors = both.reshape(len(tallies), -1)[kept] * weights.ravel()[kept, None] ** -0.5
            stack.append(
                (site + 1, Draws(draws.owners[kept >> 1], outcomes, tallies[kept]), vectors)
            )
    return Draws.join(width, done)
