"""Gate identities as tables, which keeps the kernels that follow them small.

A recipe is a list of steps on one pair of wires. A step is a row (operation, side, constant,
weights...): its angle is the constant plus the weights times the recipe's three arguments.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from math import pi
from typing import NamedTuple

import numpy as np

from circuits.gates import Kind

X, Y, Z, ENTANGLE, EXCHANGE = range(5)
"""A rotation of one side; the two-qubit gate of the table; a swap."""

ZERO, QUARTER, POSITIVE, NEGATIVE = range(4)
"""The classes of a twist, which is the angle of an XX, YY or ZZ rotation. A quarter is +π/2."""

Steps = list[tuple[float, ...]]


class Recipes(NamedTuple):
    """Recipe r is `steps[offsets[r]:offsets[r + 1]]`."""

    steps: np.ndarray
    offsets: np.ndarray


def _table(recipes: Sequence[Steps]) -> Recipes:
    steps = np.array([step for recipe in recipes for step in recipe], float)
    return Recipes(steps, np.cumsum([0, *map(len, recipes)], dtype=np.int64))


def _fixed(operation: int, side: int = 0, angle: float = 0) -> Steps:
    return [(operation, side, angle, 0, 0, 0)]


def _by(operation: int, side: int, argument: int, sign: int = 1) -> Steps:
    return [(operation, side, 0, *(sign * (i == argument) for i in range(3)))]


def _both(axis: int, angle: float) -> Steps:
    return _fixed(axis, 0, angle) + _fixed(axis, 1, angle)


def _within(change: Steps, body: Steps) -> Steps:
    undo = [(operation, side, -angle, 0, 0, 0) for operation, side, angle, *_ in reversed(change)]
    return [*change, *body, *undo]


def _to_z(axis: int, side: int) -> Steps:
    return {X: _fixed(Y, side, -pi / 2), Y: _fixed(X, side, pi / 2), Z: []}[axis]


def _along(first: int, second: int, body: Steps) -> Steps:
    """`body` with its two Z axes standing for these."""
    return _within(_to_z(first, 0) + _to_z(second, 1), body)


@cache
def gate_recipes() -> Recipes:
    """Each `Kind`, of the arguments (angle, phase), with ZZ rotations as the two-qubit gate."""
    cz = _fixed(ENTANGLE, 0, pi / 2) + _both(Z, -pi / 2)
    twist = _by(ENTANGLE, 0, 0)
    recipes = {
        Kind.H: _fixed(Z, 0, pi) + _fixed(Y, 0, pi / 2),
        Kind.RX: _by(X, 0, 0),
        Kind.RY: _by(Y, 0, 0),
        Kind.RZ: _by(Z, 0, 0),
        Kind.PRX: _by(Z, 0, 1, -1) + _by(X, 0, 0) + _by(Z, 0, 1),
        Kind.CX: _along(Z, X, cz),
        Kind.CZ: cz,
        Kind.SWAP: _fixed(EXCHANGE),
        Kind.RXX: _along(X, X, twist),
        Kind.RYY: _along(Y, Y, twist),
        Kind.RZZ: twist,
        Kind.RBS: _along(X, Y, twist) + _along(Y, X, _by(ENTANGLE, 0, 0, -1)),
    }
    return _table([recipes[kind] for kind in Kind])


@cache
def twist_recipes(entangler: Kind) -> Recipes:
    """exp(-i (x XX + y YY + z ZZ) / 2) by CZ or RZZ; the classes are its index's digits."""
    build: Callable[[Sequence[int]], Steps] = _by_cz if entangler == Kind.CZ else _by_zz
    return _table([build(classes) for classes in product(range(4), repeat=3)])


def _by_zz(classes: Sequence[int]) -> Steps:
    steps = []
    for axis, kind in enumerate(classes):
        if kind == NEGATIVE:
            steps += _along(axis, axis, _within(_fixed(X, 0, pi), _by(ENTANGLE, 0, axis, -1)))
        elif kind != ZERO:
            steps += _along(axis, axis, _by(ENTANGLE, 0, axis))
    return steps


def _by_cz(classes: Sequence[int]) -> Steps:
    axes = [axis for axis, kind in enumerate(classes) if kind != ZERO]
    cz = _fixed(ENTANGLE)
    cx = _along(Z, X, cz)
    if not axes:
        return []
    if len(axes) == 1:
        (axis,) = axes
        quarter = classes[axis] == QUARTER
        return _along(axis, axis, cz + _both(Z, pi / 2) if quarter else cx + _by(Z, 1, axis) + cx)
    # Between two CX gates, X on the control stands for XX and Z on the target for ZZ.
    middle = _by(X, 0, axes[0]) + _by(Z, 1, axes[-1])
    if len(axes) == 2:
        change = {(X, Y): _both(X, pi / 2), (X, Z): [], (Y, Z): _both(Z, -pi / 2)}
        return _within(change[axes[0], axes[1]], cx + middle + cx)
    # YY needs two more CZ gates there, one of which joins the first CX as a controlled Y.
    opening = _within(_fixed(Z, 1, -pi / 2), cx) + _fixed(Z, 0, pi / 2)
    return opening + _by(X, 0, Y, -1) + cz + middle + cx
