"""Tables, real and planted, and the protocol for filling them."""

import numpy as np
import pandas as pd
import scipy.sparse


def real_table(data_dir, name):
    if name != "air":
        with np.load(data_dir / f"tables/{name}.npz") as file:
            return file["X"].astype(float)
    table = np.genfromtxt(
        data_dir / "tables/AirQualityUCI.csv", delimiter=";", skip_header=1, usecols=range(2, 15)
    )
    table[table == -200] = np.nan
    return table[np.isfinite(table).sum(axis=1) >= 8]


def uneven(m=400, n=20, rank=3, seed=0):
    """L with means, L plus a noise of its own in each column, and those noise levels."""
    g = np.random.default_rng(seed)
    L = g.normal(size=(m, rank)) @ g.normal(size=(rank, n)) + g.normal(0, 3, n)
    noise = g.permutation(np.geomspace(0.05, 1, n))
    return L, L + noise * g.normal(size=L.shape), noise


def skewed(m=500, n=10, noise=0.15, spread=1.5, seed=0):
    """Log-normal columns, whose logarithms have rank two."""
    g = np.random.default_rng(seed)
    angles = g.uniform(0, 2 * np.pi, n)
    logs = g.normal(size=(m, 2)) @ [np.cos(angles), np.sin(angles)] + g.normal(0, noise, (m, n))
    return np.exp(3 + spread * logs)


def mixed_frame(seed=0, m=300):
    """Text that explains one column, a code that explains four, and a tenth of the cells."""
    g = np.random.default_rng(seed)
    soil, station = g.integers(4, size=(2, m))
    frame = pd.DataFrame(g.normal(size=(4, 4))[station] + g.normal(0, 0.2, (m, 4))).add_prefix("x")
    frame["crop"] = 10 + 10 * soil + g.normal(size=m)
    frame["soil"] = np.array(["clay", "loam", "sand", "peat, wet"])[soil]
    frame["station"] = np.array([10147.0, 10382, 10513, 10865])[station]
    return frame, pd.DataFrame(g.random(frame.shape) < 0.1, columns=frame.columns)


def hiding(table, seed=0, share=0.2):
    """The table less some cells, and which those are."""
    hidden = (np.random.default_rng(seed).random(table.shape) < share) & ~np.isnan(table)
    return np.where(hidden, np.nan, table), hidden


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def fill_error(filled, table, hidden):
    """In column standard deviations."""
    return rms(((filled - table) / np.nanstd(table, axis=0))[hidden])


def coverage(fit, table, hidden):
    """Of the 90% intervals."""
    means, deviations = fit.predict(*np.nonzero(hidden), return_std=True)
    return np.mean(abs(means - table[hidden]) < 1.645 * deviations)


def split_ratings(rows, cols, values, share=0.2):
    """A sparse matrix, and the entries that it lacks."""
    held = np.random.default_rng(0).random(len(values)) < share
    shape = rows.max() + 1, cols.max() + 1
    train = scipy.sparse.coo_array((values[~held], (rows[~held], cols[~held])), shape=shape)
    return train, rows[held], cols[held], values[held]
