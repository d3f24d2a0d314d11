"""Splits a stack of images into a tensor whose unfoldings are low rank, and sparse errors."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._fit import Control
from .._support import Array, require_memory
from ..solvers._lrr import next_penalty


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


def split(images: Array, objective: Objective) -> tuple[Array, Array]:
    """The L and E that minimise the objective subject to images = L + E, in the images' unit."""
    require_memory(
        images.size * (56 + 24 * sum(weight > 0 for weight in objective.alpha)),
        f"splitting images of shape {images.shape}",
        "align a smaller region, or fewer images",
    )
    stack = images.astype(float)
    lengths = np.hypot.reduce(stack.reshape(len(stack), -1), axis=1)
    lengths = lengths.reshape(-1, *[1] * (stack.ndim - 1))
    stack /= np.where(lengths > 0, lengths, 1)
    adm = _core.TensorAdm(stack, np.array(objective.alpha), objective.sparsity(stack))
    with Control({"tol": 1e-5}, (len(stack), stack[0].size), stack.dtype) as control:
        for _ in control:
            residual, change = (distance / math.sqrt(len(stack)) for distance in adm.step())
            if control.report(max(residual, change), 0):
                break
            adm.advance(next_penalty(adm.penalty, residual, change) / adm.penalty)
        control.warn_if_out_of_iterations("the split of the aligned images")
    low_rank = lengths * adm.low_rank().reshape(stack.shape)
    dtype = np.result_type(images.dtype, np.float32)
    return low_rank.astype(dtype), (images - low_rank).astype(dtype)
