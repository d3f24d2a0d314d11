"""Synthetic images and clips with known answers, and files made of them."""

import av
import numpy as np
from PIL import Image
from scipy import ndimage


def texture(height, width, seed=0, blur=2.0):
    image = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(height, width)), blur)
    return np.interp(image, (image.min(), image.max()), (0.15, 0.6))


def clip(count=40, height=48, width=64, noise=0.01, lamp=0.0):
    """The background, the frames and the true mask of a square that crosses a lit texture."""
    time = np.arange(count)[:, None, None]
    y, x = np.mgrid[:height, :width]
    scene = texture(height, width) * (
        1 + 0.2 * np.sin(time / 7) + lamp * (x < width / 3) * (time % 10 < 5)
    )
    mask = (abs(x - 5 * time % width) < 7) & (abs(y - height / 2 - 12 * np.sin(time / 3)) < 7)
    frames = np.where(mask, 1.0, scene) + np.random.default_rng(1).normal(0, noise, scene.shape)
    return scene, frames, mask


def f_measure(found, truth):
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def as_bytes(images):
    return np.clip(np.rint(255 * np.asarray(images)), 0, 255).astype(np.uint8)


def write_lossless(path, frames):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 30)
        stream.height, stream.width = frames.shape[1:]
        stream.pix_fmt = "gray"
        for frame in as_bytes(frames):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    return path


def write_folder(folder, images):
    folder.mkdir()
    for index, image in enumerate(as_bytes(images)):
        Image.fromarray(image).save(folder / f"{index}.png")
    return folder


def read_grey(path):
    with av.open(path) as video:
        return np.array([frame.to_ndarray(format="gray") for frame in video.decode()]) / np.float32(
            255
        )
