"""Brings the pickled state of an earlier release's `LowRankImputer` up to date."""

from typing import Any

import numpy as np

from .._data import ColumnLimits
from .._tables import TableModel
from ..solvers._bayes import FactorModel, Units
from ._online_em import OnlineEm


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    added: dict[str, Any] = {
        "ordered": False,
        "sample_posterior": False,
        "absent": "auto",
        "max_gap": None,
    }
    state = added | state
    if "_ridge" in state:  # From when every row was fitted robustly, under this ridge.
        ones = np.ones(len(state["mean_"]))
        ridge = np.maximum(state.pop("_ridge"), 1e-12)
        noise = ones * (np.mean(ridge * state["_stream"].scores ** 2) if ridge.size else 1)
        directions = state["components_"].T * np.sqrt(noise[:, None] / ridge)
        units = Units(state["mean_"], state["scale_"], ones)
        state |= {
            "_model": FactorModel.certain(units, np.column_stack([directions, 0 * ones]), noise),
            "absent": "missing",
            "_farthest": -1.0,
            "_series": None,
            "_limits": (-np.inf * ones, np.inf * ones, ones < 0, ones),
        }
    if stream := state.pop("_stream", None):  # From when only the subspace was followed.
        counts = np.where(state["_limits"][3] > 0, stream.weight, 0)
        state["_online"] = OnlineEm(stream.weight, counts, counts)
    if "_limits" in state:  # From before there were codings.
        limits, series = ColumnLimits(*state.pop("_limits")), state.pop("_series")
        state["_table"] = TableModel.uncoded(
            state["_model"], state.pop("_farthest"), limits, series
        )
        state["codings_"] = state["_table"].coding_names
    return state
