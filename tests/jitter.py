"""Misaligned copies of images, and how far an alignment is from undoing them."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation


def jittered(images, pixels, degrees):
    """Each image turned and shifted by normal amounts, and the maps back to its original."""
    g, centre = np.random.default_rng(0), np.array(images.shape[:0:-1]) / 2
    maps = np.tile(np.eye(3), (len(images), 1, 1))
    for each in maps:
        each[:] = Rotation.from_euler("z", g.normal(0, degrees), degrees=True).as_matrix()
        each[:2, 2] = centre - each[:2, :2] @ centre + g.normal(0, pixels, 2)
        each[2, 2] = 1
    pairs = zip(images, maps, strict=True)
    return np.array([ndimage.affine_transform(a.T, m, mode="nearest").T for a, m in pairs]), maps


def scatter(maps, shape):
    """The RMS distance, in pixels, between where the maps take the middle of a picture."""
    y, x = np.mgrid[0.2:0.8:5j, 0.2:0.8:5j].reshape(2, -1) * np.array(shape)[:, None]
    return np.sqrt((maps @ [x, y, np.ones_like(x)]).var(axis=0).sum(axis=0).mean())
