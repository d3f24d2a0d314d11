"""What is done to the input is done to the answer, whichever solver finds it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lrcore
from lrcore import solvers
from planted import corrupted, error

# Each takes the data, its unit and a mask; and says whether it bears errors, and gaps.
CALLS = {
    "rpca": (lambda X, unit, **k: lrcore.rpca(X, **k), True, True),
    "pcp": (lambda X, unit, **k: solvers.pcp(X, **k), True, True),
    "psvt": (lambda X, unit, **k: solvers.psvt(X, 2, **k), True, True),
    "fradm": (lambda X, unit, **k: solvers.fradm(X, 2, **k), True, True),
    "frnys": (lambda X, unit: solvers.frnys(X, 2), True, False),
    "apg": (lambda X, unit, **k: solvers.apg(X, threshold=0.2 * unit, **k), True, True),
    "parsumi": (lambda X, unit, **k: solvers.parsumi(X, 2, starts=1, **k), True, True),
    "complete": (lambda X, unit, **k: lrcore.complete(X, **k), False, True),
    "als": (lambda X, unit, **k: solvers.als(X, 2, **k), False, True),
    "lmgn": (lambda X, unit, **k: solvers.lmgn(X, 2, **k), False, True),
    "programme": (lambda X, unit, **k: solvers.programme(X, 2 * unit, **k), False, True),
    "varpro": (lambda X, unit, **k: solvers.varpro(X, 3 * unit, rank=3, **k), False, True),
    "svd": (lambda X, unit: lrcore.svd(X, 1), True, False),
    "svt": (lambda X, unit: lrcore.svt(X, 10 * unit), True, False),
}


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=6)
@given(
    m=st.integers(50, 80),
    n=st.integers(50, 80),
    seed=st.integers(0, 1000),
    unit=st.floats(1e-9, 1e9),
    junk=st.sampled_from([0.0, -1e300, np.inf, np.nan]),
)
def test_symmetries(name, m, n, seed, unit, junk):
    call, bears_errors, bears_gaps = CALLS[name]
    L, errors = corrupted(m, n, 2, 0.02 * bears_errors, 10, seed)
    g = np.random.default_rng(seed)
    X, seen = L + errors, g.random(L.shape) < (0.9 if bears_gaps else 1)

    def solve(data, mask, unit=1.0):
        return call(data, unit, **({"mask": mask} if bears_gaps else {})).low_rank

    answer, order = solve(X, seen), np.ix_(g.permutation(m), g.permutation(n))
    np.testing.assert_array_equal(solve(X, seen), answer)
    np.testing.assert_array_equal(solve(np.where(seen, X, junk), seen), answer)
    assert error(solve(-unit * X, seen, unit), -unit * answer) < 1e-5
    assert error(solve(X.T.copy(), seen.T), answer.T) < 1e-5
    assert error(solve(X[order], seen[order]), answer[order]) < 1e-5


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), unit=st.floats(1e-9, 1e9))
def test_lrr_follows_the_order_of_the_samples_and_not_their_unit(seed, unit):
    X, order = sum(corrupted(40, 30, 3, 0, 0, seed)), np.random.default_rng(seed).permutation(40)
    answer = solvers.lrr(X).low_rank
    assert error(solvers.lrr(unit * X[order]).low_rank, answer[np.ix_(order, order)]) < 1e-3
