"""The iteration driver: shared options, stopping, history, callback and progress."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypedDict, TypeVar

import numpy as np

from .. import _core
from .._support import Array, ConvergenceWarning, MatrixLike, checks, warn
from .checkpoint import Checkpoint
from .result import Fit, Offsets, leading, signed_svd
from .spread import Spread

MAX_ITER = 20_000  # For calls that run many starts or a long path; the others have 1000.
T = TypeVar("T")


class Options(TypedDict, total=False):
    """The keywords that every solver takes."""

    tol: float | None
    max_iter: int | None
    rng: int | np.random.Generator
    init: Fit | None
    callback: Callable[[dict[str, float]], object] | None
    progress: bool


class Control:
    """Drives the loops of one call, which share its iteration budget.

    A loop reads ``for _ in control: ...; if control.report(residual, rank): break``. It also ends
    when the budget is spent, it stalls or the callback says so, and `finish` then reports that.
    Every iteration returns to Python, which is where Ctrl-C takes effect.
    """

    def __init__(
        self,
        options: Options,
        shape: tuple[int, int],
        dtype: np.dtype[np.floating],
        max_iter: int = 1000,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        if unknown := sorted(set(options) - set(Options.__annotations__)):
            raise TypeError(
                f"unexpected keyword argument {unknown[0]!r}; the shared keywords are "
                f"{', '.join(Options.__annotations__)}, and a solver's own go to lrcore.solvers"
            )
        tol, limit = options.get("tol"), options.get("max_iter")
        self.tol_is_default = tol is None
        default_tol = 2e-6 if dtype == np.float32 else 1e-8  # As the public calls document.
        self.tol = default_tol if tol is None else checks.number("tol", tol)
        self.max_iter = max_iter if limit is None else checks.integer("max_iter", limit, 1)
        self._given_limit = math.inf if limit is None else self.max_iter
        self.rng = _generator(options.get("rng", 0))
        self.checkpoint = checkpoint or Checkpoint()
        self.init = _checked_init(self.checkpoint.saved or options.get("init"), shape)
        self._held_out_init: Fit | None = None
        if self.checkpoint.notes.pop("held_out", 0):
            self.init, self._held_out_init = None, self.init
        self.history: list[dict[str, float]] = []
        self.stop_reason: str | None = None
        self._patience: int | None = None
        self._progress: list[float] = []
        self._dtype = dtype
        self._callback = options.get("callback")
        if self._callback is not None and not callable(self._callback):
            raise TypeError(f"callback must be callable or None, got {self._callback!r}")
        self._wants_bar = checks.flag("progress", options.get("progress", False))
        self._bar: Any = None

    def __enter__(self) -> Self:
        self.checkpoint.as_fit = partial(self._fit, "checkpoint", "checkpoint")
        if self._wants_bar:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc="lrcore", unit=" iterations")
        return self

    def __exit__(self, *exception: object) -> None:
        self.checkpoint.as_fit = None
        if self._bar is not None:
            self._bar.close()

    def __iter__(self) -> Iterator[int]:
        return self.loop(self._patience)

    def loop(self, patience: int | None) -> Iterator[int]:
        """Iterations that stall once `patience` of them in a row have made no progress."""
        count, self._progress = 0, []
        while self.has_budget():
            if patience and _has_stalled(self._progress, patience):
                self.stop_reason = "stalled"
            else:
                yield count
                count += 1

    def has_budget(self) -> bool:
        """Whether the present loop may take another iteration. If not, it counts as stopped."""
        if self.stop_reason is None and len(self.history) >= self.max_iter:
            self.stop_reason = "max_iter"
        return self.stop_reason is None

    @property
    def can_continue(self) -> bool:
        """Whether the caller allows more iterations."""
        return self.stop_reason != "callback" and len(self.history) < self._given_limit

    def attempt(
        self, work: Callable[[], T], iterations: int, patience: int | None = None
    ) -> tuple[T, str | None]:
        """Run a side attempt, with a budget of its own. Also gives its `stop_reason`."""
        before = self.max_iter, self.stop_reason, self._patience
        self.max_iter = int(min(len(self.history) + iterations, self._given_limit, self.max_iter))
        self.stop_reason, self._patience = None if self.can_continue else self.stop_reason, patience
        result, reason = work(), self.stop_reason
        self.max_iter, self.stop_reason, self._patience = before
        self.stop_reason = reason if reason == "callback" else self.stop_reason
        return result, reason

    @contextlib.contextmanager
    def held_out(self, is_saved: bool) -> Iterator[None]:
        """For a fit that must not see some cells. `init` has seen them, and so is set aside.

        It may be saved, and go on from a checkpoint of such a fit, but never replaces a later one.
        """
        checkpoint = self.checkpoint
        before = self.init, checkpoint.notes, checkpoint.as_fit, self.tol_is_default
        if not is_saved or (checkpoint.saved and self.init):
            checkpoint.as_fit = None
        self.init, self.tol_is_default = self._held_out_init if is_saved else None, True
        checkpoint.notes = checkpoint.notes | {"held_out": 1}
        try:
            yield
        finally:
            self.init, checkpoint.notes, checkpoint.as_fit, self.tol_is_default = before

    def seed(self) -> int:
        """A seed for a kernel."""
        return int(self.rng.integers(2**63))

    def start(self, rank: int | None = None, with_offsets: bool = True) -> _core.Factors | None:
        """At most `rank` components of `init`, if there is one that is not zero."""
        factors = self.init._factors(with_offsets) if self.init else None
        return leading(factors, rank) if factors and factors.rank else None

    def report(
        self,
        residual: float,
        rank: int,
        *,
        over_noise: float = math.inf,
        progress: float | None = None,
        **more: float,
    ) -> bool:
        """Record an iteration, and return whether it meets the stopping rule.

        The rule is that the relative `residual` is at most `tol`. Unless `tol` was given, it is
        also enough that `over_noise`, the step divided by a negligible share of the noise, is at
        most one. `progress` is what must fall to avoid a stall, if that is not the residual.
        """
        self._progress.append(residual if progress is None else progress)
        if self.tol_is_default:
            residual = min(residual, self.tol * over_noise)
        record = {"iteration": len(self.history) + 1, "residual": residual, "rank": rank, **more}
        self.history.append(record)
        if self._bar is not None:
            self._bar.set_postfix(residual=f"{residual:.1e}", rank=rank, refresh=False)
            self._bar.update()
        if self._callback is not None:
            answer = self._callback(dict(record))
            if answer is True or answer is np.True_:
                self.stop_reason = "callback"
        return residual <= self.tol

    def finish(
        self,
        method: str,
        factors: _core.Factors,
        outliers: MatrixLike = None,
        *,
        rank: int | None = None,
        offsets: Offsets = None,
        held_out_error: float | None = None,
        noise: Array | None = None,
        spread: Spread | None = None,
    ) -> Fit:
        """Make the Fit, and warn if the iterations ran out.

        A `rank` that was asked for is made up with zero singular values.
        """
        if rank is not None and factors.rank < rank:
            factors = _core.padded(factors, rank, 0)
        self.warn_if_out_of_iterations(method)
        fit = self._fit(method, self.stop_reason or "converged", factors, offsets)
        fit = replace(
            fit,
            held_out_error=held_out_error,
            _outliers=outliers,
            noise=None if noise is None else noise.astype(self._dtype),
            _spread=spread and tuple(spread),
        )
        self.checkpoint.write(fit)
        return fit

    def warn_if_out_of_iterations(self, method: str) -> None:
        """Or if they stalled."""
        causes = {
            "max_iter": f"did not converge in max_iter={self.max_iter} iterations",
            "stalled": f"stalled after {len(self.history)} iterations",
        }
        if self.stop_reason in causes:
            residual = self.history[-1]["residual"]
            warn(
                self.stop_reason,
                f"{method} {causes[self.stop_reason]}: its residual is {residual:.1e}, and tol is "
                f"{self.tol:.1e}",
                ConvergenceWarning,
                residual=residual,
                tol=self.tol,
            )

    def as_fit(self, factors: _core.Factors) -> Fit:
        """A start for another solver."""
        return self._fit("start", "converged", factors, None)

    def _fit(self, method: str, stop_reason: str, factors: _core.Factors, offsets: Offsets) -> Fit:
        u, s, vt = signed_svd(factors, self._dtype)
        return Fit(
            U=u,
            s=s,
            Vt=vt,
            method=method,
            stop_reason=stop_reason,
            history=self.history,
            offsets=offsets and (offsets[0].astype(self._dtype), offsets[1].astype(self._dtype)),
        )


_LEAST_FALL = 0.8  # A loop has stalled if `patience` steps leave more of its residual than this.


def _has_stalled(progress: list[float], patience: int) -> bool:
    before = min(progress[:-patience], default=math.inf)
    return min(progress[-patience:], default=0) > _LEAST_FALL * before


def _generator(rng: object) -> np.random.Generator:
    if isinstance(rng, np.random.Generator):
        return rng
    return np.random.default_rng(checks.integer("rng, unless a NumPy Generator,", rng, 0))


def _checked_init(init: object, shape: tuple[int, int]) -> Fit | None:
    if init is not None and not isinstance(init, Fit):
        raise TypeError(f"init must be a Fit or None, got {type(init).__name__}")
    if init is not None and init.U.dtype.kind == "c":
        raise TypeError("init is a complex fit, and the data is real")
    if init is not None and init._shape != shape:
        raise ValueError(f"init is a fit of shape {init._shape}, and the data has shape {shape}")
    return init
