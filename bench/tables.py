"""T1 and T3, and the accuracy on real tables: python bench/tables.py"""

import contextlib
import io
import time
import warnings

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.ensemble import IsolationForest, RandomForestClassifier, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.metrics import roc_auc_score

import lrcore
from harness import Side, compare
from lrcore.estimators import LowRankImputer, RobustPCA
from problems import data_path

NAMES = ("wine", "cancer", "housing", "college", "bfi", "mice", "gdp")
warnings.simplefilter("ignore", UserWarning)


def table(name):
    return np.load(data_path("tables", f"{name}.npz"))["X"].astype(float)


def hidden_cells(X, seed):
    return (np.random.default_rng(seed).random(X.shape) < 0.2) & ~np.isnan(X)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def fill_error(filled, X, hidden):
    return rms(((filled - X) / np.nanstd(X, axis=0))[hidden])


def ours(gapped):
    return LowRankImputer().fit_transform(gapped)


def iterative(gapped):
    means, scales = np.nanmean(gapped, axis=0), np.nanstd(gapped, axis=0)
    return (
        IterativeImputer(random_state=0).fit_transform((gapped - means) / scales) * scales + means
    )


def t1():
    cases = [(X, hidden_cells(X, 0)) for X in map(table, NAMES)]
    inputs = [np.where(hidden, np.nan, X) for X, hidden in cases]

    def side(name, fill):
        return Side(
            name,
            lambda: list(map(fill, inputs)),
            lambda found: np.mean(
                [fill_error(F, *case) for F, case in zip(found, cases, strict=True)]
            ),
        )

    work, peer = "`LowRankImputer`, seven real tables", side("`IterativeImputer`", iterative)
    yield compare("T1", work, side("lrcore", ours), [peer], 10, lambda own, other: own < other)


def t3():
    import myfm

    file = np.load(data_path("tables", "ratings.npz"))
    rows, cols, values = file["row"], file["column"], file["value"].astype(float)
    held, shape = (
        np.random.default_rng(0).random(len(values)) < 0.2,
        (rows.max() + 1, cols.max() + 1),
    )
    train = scipy.sparse.coo_array((values[~held], (rows[~held], cols[~held])), shape=shape)
    places = np.c_[rows, shape[0] + cols].ravel()
    one_hot = scipy.sparse.csr_matrix(
        (np.ones(len(places)), places, np.arange(0, len(places) + 1, 2))
    )

    def gibbs():
        with contextlib.redirect_stderr(io.StringIO()):
            return myfm.MyFMRegressor(10).fit(
                one_hot[~held], values[~held], n_iter=200, group_shapes=list(shape)
            )

    def score(predicted):
        return rms(predicted.clip(0.5, 5) - values[held])

    side = Side(
        "lrcore",
        lambda: lrcore.complete(train, center=True),
        lambda fit: score(fit.predict(rows[held], cols[held])),
    )
    peer = Side("`myfm`", gibbs, lambda model: score(model.predict(one_hot[held])))
    work = "`complete(X, center=True)`, MovieLens ratings"
    yield compare("T3", work, side, [peer], 10, lambda own, _: own <= 0.87, blas_choices=[None])


def cleaning():
    yield "| Table | Flagged as published | F1 | Error left |\n|---|---|---|---|"
    for name in NAMES:
        X = table(name)
        seen = ~np.isnan(X)
        slipped = (np.random.default_rng(0).random(X.shape) < 0.02) & seen & (X != 0)
        errors = lrcore.rpca(dirty := np.where(slipped, 10 * X, X)).outliers
        f1 = 2 * np.sum(slipped & (errors != 0)) / (slipped.sum() + np.count_nonzero(errors))
        share = np.count_nonzero(lrcore.rpca(X).outliers) / seen.sum()
        yield f"| {name} | {share:.2%} | {f1:.2f} | {fill_error(dirty - errors, X, seen):.2f} |"


def outlying_rows():
    yield "| Set | `RobustPCA` | `IsolationForest` |\n|---|---|---|"
    for name in ("pima", "vowels", "cardio", "ionosphere"):
        file = np.load(data_path("outliers", f"{name}.npz"))
        models = RobustPCA(), IsolationForest(random_state=0)
        scores = (-model.fit(file["X"]).score_samples(file["X"]) for model in models)
        own, other = (roc_auc_score(file["y"], score) for score in scores)
        yield f"| {name} | {own:.3f} | {other:.3f} |"


def filling():
    yield "| Table | `complete` | Its 90% intervals cover | `LowRankImputer` | `IterativeImputer` |"
    yield "|---|---|---|---|---|"
    for name in NAMES:
        X, figures = table(name), []
        for hidden in (hidden_cells(X, seed) for seed in range(3)):
            gapped = np.where(hidden, np.nan, X)
            fit = lrcore.complete(gapped)
            means, deviations = fit.predict(*np.nonzero(hidden), return_std=True)
            errors = [
                fill_error(F, X, hidden) for F in (fit.low_rank, ours(gapped), iterative(gapped))
            ]
            figures.append([np.mean(abs(means - X[hidden]) < 1.645 * deviations), *errors])
        covered, *errors = np.mean(figures, axis=0)
        yield f"| {name} | {errors[0]:.3f} | {covered:.0%} | {errors[1]:.3f} | {errors[2]:.3f} |"


def miss_forest(frame):
    """Stekhoven and Bühlmann (2012), with the R package's settings, on scikit-learn's forests."""
    levels = {name: frame[name].dropna().unique() for name in frame.select_dtypes(exclude="number")}
    codes = {name: frame[name].map({v: i for i, v in enumerate(levels[name])}) for name in levels}
    given = frame.assign(**codes).astype(float)
    filled = given.fillna(
        {c: given[c].mode()[0] if c in levels else given[c].mean() for c in given}
    )
    texts, last = given.columns.isin(list(levels)), np.full(2, np.inf)
    for _ in range(10):
        new = filled.copy()
        for name, count in given.isna().sum().sort_values().items():
            if count:
                kind = RandomForestClassifier if name in levels else RandomForestRegressor
                split = 2 if name in levels else 6
                forest = kind(
                    max_features="sqrt", min_samples_split=split, n_jobs=-1, random_state=0
                )
                gaps, others = given[name].isna(), new.drop(columns=name)
                new.loc[gaps, name] = forest.fit(others[~gaps], new[name][~gaps]).predict(
                    others[gaps]
                )
        moves = (new - filled).to_numpy()
        change = np.array([np.sum(moves[:, ~texts] ** 2), np.count_nonzero(moves[:, texts])])
        if np.all(change >= last):
            break
        filled, last = new, change
    return filled.assign(**{c: np.asarray(levels[c])[filled[c].astype(int)] for c in levels})


def mixed_tables(names=("cells", "churn", "concrete", "credit", "diamonds", "jobs", "meats")):
    yield "| Table | Numbers | Wrong categories | CPU time | missForest | Wrong | CPU time |"
    yield "|---|---|---|---|---|---|---|"
    for name in names:
        frame = pd.read_csv(data_path("tables", "mixed", f"{name}.csv.gz"))
        hidden = frame.notna() & (np.random.default_rng(0).random(frame.shape) < 0.2)
        numbers, row = frame.select_dtypes("number").columns, [name]
        for fill in (LowRankImputer().set_output(transform="pandas").fit_transform, miss_forest):
            start = time.process_time()
            filled, took = fill(frame.mask(hidden)), time.process_time() - start
            error = fill_error(*(each[numbers].to_numpy() for each in (filled, frame, hidden)))
            wrong, asked = (
                each.drop(columns=numbers).to_numpy(bool) for each in (filled != frame, hidden)
            )
            row += [
                f"{error:.3f}",
                f"{wrong[asked].mean():.0%}" if asked.any() else "",
                f"{took:.2g} s",
            ]
        yield f"| {' | '.join(row)} |"


def series():
    yield "| Series; gaps of 1 step, and of 24 | `ordered=True` | Linear interpolation |"
    yield "|---|---|---|"
    fills = (
        LowRankImputer(ordered=True).fit_transform,
        lambda X: pd.DataFrame(X).interpolate(limit_direction="both").to_numpy(),
    )
    for name in ("chicago", "transformer", "weather", "birmingham"):
        if name == "birmingham":
            X = table(name)
        else:
            X = pd.read_csv(data_path("tables", "series", f"{name}.csv.gz"), index_col=0).to_numpy(
                float
            )
        errors = []
        for run in (1, 24):
            runs = np.random.default_rng(0).random((-(-len(X) // run), X.shape[1])) < 0.4
            hidden = runs.repeat(run, axis=0)[: len(X)] & ~np.isnan(X)
            errors.append(
                [fill_error(fill(np.where(hidden, np.nan, X)), X, hidden) for fill in fills]
            )
        own, lines = (f"{short:.3f}, {long:.3f}" for short, long in zip(*errors, strict=True))
        yield f"| {name} | {own} | {lines} |"


if __name__ == "__main__":
    for section in (filling, cleaning, outlying_rows, series, mixed_tables):
        print(*section(), "", sep="\n", flush=True)
