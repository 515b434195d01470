"""Evaluates CasADi functions directly on numpy memory, which avoids costly conversions.

CasADi interprets every instruction again for each row of arguments, at a few nanoseconds each. A numpy call takes
about a microsecond, however few rows it has. Small batches are therefore evaluated by CasADi, and large batches by
applying the same instructions with numpy.
"""

import math
import threading
from collections.abc import Callable
from functools import cache, cached_property, partial

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array

_BATCH_ROWS = 1024  # With this many rows, numpy's working memory still fits in the processor's cache.
_MAX_CASADI_ROWS = 200  # CasADi takes as long for this many rows as numpy takes for a whole batch.
_UFUNCS: dict[int, Callable[..., object]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda x, out: np.add(x, x, out),
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_HYPOT: np.hypot,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos,
    ca.OP_ATAN2: np.arctan2,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
}


class _InCasadi(threading.local):
    """A function of one vector, bound to the memory of its argument and result. Each thread gets its own."""

    def __init__(self, function: ca.Function, count: int) -> None:
        self.arguments = np.zeros((count, function.nnz_in()))
        self.results = np.zeros((count, function.nnz_out()))
        self._buffer, self.evaluate = function.map(count).buffer()
        self._buffer.set_arg(0, self.arguments.data)
        self._buffer.set_res(0, self.results.data)


class _InNumpy(threading.local):
    """The same interface as _InCasadi, with one numpy call on a whole batch for each instruction."""

    def __init__(self, function: ca.Function) -> None:
        self.arguments = np.zeros((function.nnz_in(), _BATCH_ROWS)).T
        self.results = np.zeros((function.nnz_out(), _BATCH_ROWS)).T
        work = list(np.zeros((function.sz_w(), _BATCH_ROWS)))
        self._calls: list[tuple[Callable[..., object], tuple[object, ...]]] = []
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            inputs = function.instruction_input(k)
            outputs = function.instruction_output(k)
            if operation == ca.OP_INPUT:
                self._calls.append((np.copyto, (work[outputs[0]], self.arguments[:, inputs[1]])))
            elif operation == ca.OP_OUTPUT:
                self._calls.append((np.copyto, (self.results[:, outputs[1]], work[inputs[0]])))
            elif operation == ca.OP_CONST:
                self._calls.append((np.copyto, (work[outputs[0]], function.instruction_constant(k))))
            else:
                self._calls.append((_UFUNCS[operation], tuple(work[place] for place in inputs + outputs)))

    @np.errstate(all="ignore")  # CasADi does not warn either, and a batch may have unused rows.
    def evaluate(self) -> None:
        for call, operands in self._calls:
            call(*operands)


class Kernel:
    """A symbolic function of one vector, compiled for evaluation on many rows of arguments."""

    def __init__(self, argument: ca.SX, result: ca.SX) -> None:
        self._function = ca.Function("kernel", [argument], [ca.densify(ca.vec(result.T))], {"cse": True})
        self._in_casadi = cache(partial(_InCasadi, self._function))
        self._width = argument.numel()
        self._shape = result.shape if result.shape[1] > 1 else result.shape[:1]

    def __call__(self, arguments: ArrayLike) -> Array:
        """The argument lies along the last axis. The other axes are kept."""
        arguments = np.asarray(arguments, dtype=float)
        assert arguments.shape[-1] == self._width
        rows = arguments.reshape(-1, self._width)
        results = np.empty((len(rows), math.prod(self._shape)))
        for first in range(0, len(rows), _BATCH_ROWS):
            count = min(len(rows) - first, _BATCH_ROWS)
            function = self._in_numpy if count > _MAX_CASADI_ROWS and self._in_numpy else self._in_casadi(count)
            function.arguments[:count] = rows[first : first + count]
            function.evaluate()
            results[first : first + count] = function.results[:count]
        return results.reshape(*arguments.shape[:-1], *self._shape)

    @cached_property
    def _in_numpy(self) -> _InNumpy | None:
        try:
            return _InNumpy(self._function)
        except KeyError:  # numpy lacks one of the operations, such as the error function.
            return None


class Recurrence:
    """The recurrence x[k+1] = f(x[k], p[k]), where p[k] is row k of the parameters."""

    def __init__(self, state: ca.SX, parameters: ca.SX, next_state: ca.SX) -> None:
        self._step = _InCasadi(ca.Function("step", [ca.vertcat(state, parameters)], [ca.densify(next_state)]), 1)

    def __call__(self, first: Array, rows: Array) -> Array:
        """Every state of the sequence, starting with `first`."""
        states = np.empty((len(rows) + 1, len(first)))
        states[0] = first
        state = self._step.arguments[0, : len(first)]
        parameters = self._step.arguments[0, len(first) :]
        next_state = self._step.results[0]
        evaluate = self._step.evaluate
        for k, row in enumerate(rows):
            state[:] = states[k]
            parameters[:] = row
            evaluate()
            states[k + 1] = next_state
        return states
