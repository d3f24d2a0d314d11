"""Splits a stack of images into a tensor whose unfoldings are low rank, and sparse errors."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._data import operand
from .._fit import Control
from .._support import Array, require_memory
from ..solvers._lrr import next_penalty

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Objective:
    """Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁, for images of unit length. L₍ᵢ₎ is the unfolding along axis i."""

    alpha: tuple[float, ...] = (1.0, 0.0, 0.0)
    scaled_sparsity: float | None = None  # λ√pixels, which keeps its meaning at any resolution.

    def sparsity(self, stack: Array) -> float:
        """λ at this stack's resolution."""
        if self.scaled_sparsity is None:
            return 1 / math.sqrt(max(stack[0].size, len(stack)))
        return self.scaled_sparsity / math.sqrt(stack[0].size)


class TensorAdm:
    """Alternating directions on the objective, with a copy of L for each nuclear norm."""

    def __init__(self, stack: Array, objective: Objective) -> None:
        self._svts = {
            axis: _core.Frsvt(power_iterations=1, propagate=True, oversampling=3, seed=axis)
            for axis, weight in enumerate(objective.alpha)
            if weight
        }
        self._alpha, self._sparsity = objective.alpha, objective.sparsity(stack)
        self._duals = np.zeros((len(self._svts), *stack.shape))
        self.threshold = 0.3 * math.sqrt(len(stack))  # 1/μ, from near the largest singular value.

    def copies(self, low_rank: Array) -> Array:
        """Each nuclear norm's proximal step."""
        count = len(self._svts)
        return np.array(
            [
                _thresholded(svt, low_rank + dual, axis, count * self._alpha[axis] * self.threshold)
                for (axis, svt), dual in zip(self._svts.items(), self._duals, strict=True)
            ]
        )

    def consensus(self, copies: Array, stack: Array, weights: Array | float) -> tuple[Array, Array]:
        """The L that the copies ask for, and the L after the proximal step of λ‖stack − L‖₁."""
        wanted = (copies - self._duals).mean(axis=0)
        bound = self._sparsity * self.threshold * weights
        return wanted, wanted + np.clip(stack - wanted, -bound, bound)

    def advance(self, low_rank: Array, copies: Array, growth: float) -> None:
        """Update the multipliers, and multiply μ by `growth`."""
        self._duals = (self._duals + low_rank - copies) / growth
        self.threshold /= growth


def split(images: Array, objective: Objective) -> tuple[Array, Array]:
    """The L and E that minimise the objective subject to images = L + E, in the images' unit."""
    require_memory(
        8 * images.size * (8 + 4 * sum(weight > 0 for weight in objective.alpha)),
        f"splitting images of shape {images.shape}",
        "align a smaller region, or fewer images",
    )
    stack = images.astype(float)
    lengths = np.hypot.reduce(stack.reshape(len(stack), -1), axis=1)
    lengths = lengths.reshape(-1, *[1] * (stack.ndim - 1))
    stack /= np.where(lengths > 0, lengths, 1)
    adm, low_rank, size = TensorAdm(stack, objective), stack, math.sqrt(len(stack))
    with Control({"tol": _TOLERANCE}, (len(stack), stack[0].size), stack.dtype) as control:
        for _ in control:
            copies, before = adm.copies(low_rank), low_rank
            low_rank = adm.consensus(copies, stack, 1.0)[1]
            residual = float(np.linalg.norm(low_rank - copies)) / size
            change = float(np.linalg.norm(low_rank - before)) / size
            if control.report(max(residual, change), 0):
                break
            adm.advance(
                low_rank, copies, next_penalty(mu := 1 / adm.threshold, residual, change) / mu
            )
        control.warn_if_out_of_iterations("the split of the aligned images")
    dtype = np.result_type(images.dtype, np.float32)
    return (lengths * low_rank).astype(dtype), (lengths * (stack - low_rank)).astype(dtype)


def _thresholded(svt: _core.Frsvt, tensor: Array, axis: int, threshold: float) -> Array:
    moved = np.moveaxis(tensor, axis, 0)
    svt.step(operand("images", moved.reshape(len(moved), -1)).map, np.array([threshold]))
    x = svt.result()
    return np.moveaxis(np.einsum("ik,jk->ij", x.U * x.s, x.V).reshape(moved.shape), 0, axis)
