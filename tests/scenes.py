"""Synthetic images and clips with known answers, and files made of them."""

import av
import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

SCENES = ("foliage", "board", "hall", "candela", "road", "fall", "waving_trees")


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


def real_scene(data_dir, name, pixels="rgb24"):
    """A labelled clip's frames, the indices of those with a true mask, and the masks."""
    path = data_dir / ("video/highway.avi" if name == "highway" else f"scenes/{name}.mp4")
    with av.open(path) as video:
        frames = np.array([frame.to_ndarray(format=pixels) for frame in video.decode(video=0)])
    with np.load(path.with_name(f"{name}_truth.npz")) as labels:
        return frames, labels["frame"], labels["truth"]


def frames_in_columns(data_dir, name, count, step):
    """Evenly spaced labelled frames, grey, at every `step`th pixel; and their masks likewise."""
    frames, labelled, truth = real_scene(data_dir, name, "gray")
    chosen = np.linspace(0, len(labelled) - 1, count).astype(int)
    stacks = frames[labelled[chosen]].astype(float), truth[chosen]
    return (stack[:, ::step, ::step].reshape(count, -1).T for stack in stacks)


def score(found, truth):
    """The F-measure against CDnet's labels: 255 moves, and 170 is unknown."""
    return f_measure(found & (truth != 170), truth == 255)


def as_bytes(images):
    return np.clip(np.rint(255 * np.asarray(images)), 0, 255).astype(np.uint8)


def write_lossless(path, frames):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 30)
        codec = stream.codec_context
        (codec.height, codec.width), codec.pix_fmt = frames.shape[1:], "gray"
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


def ring_of_cameras(count, arc=2.0):
    """Rotations (count, 3, 3) that circle the origin, and nod."""
    angles = np.linspace(0, arc, count)
    return Rotation.from_euler(
        "yx", np.column_stack([angles, 0.3 * np.sin(3 * angles)])
    ).as_matrix()


def lit_dome(count=16, size=60):
    """Images of an ellipsoid with shadows and highlights, the lights, its normals and its depth."""
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    depth = np.sqrt(np.where(x**2 + 1.5 * y**2 < 0.85, 1 - x**2 - 1.5 * y**2, np.nan))
    normals = np.dstack([x, 1.5 * y, depth])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    lights = np.column_stack(
        [np.random.default_rng(0).uniform(-0.8, 0.8, (count, 2)), np.ones(count)]
    )
    lights /= np.linalg.norm(lights, axis=1, keepdims=True)
    shading = np.nan_to_num(np.einsum("hwi,ki->khw", normals, lights)).clip(0)
    return 0.6 * shading + 0.35 * (shading > 0.99), lights, normals, depth * (size - 1) / 2


def warped_copies(count=12, size=(90, 110), occluded=True):
    """Views of one texture, turned up to 5° and moved up to 3 pixels, and their transforms."""
    g, base = np.random.default_rng(0), texture(200, 200, blur=3)
    images, transforms = [], []
    for angle in np.radians(g.uniform(-5, 5, count)):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        shift = 100 - turn @ size[::-1] / 2 + g.uniform(-3, 3, 2)
        image = ndimage.affine_transform(base, turn[::-1, ::-1], shift[::-1], size)
        row, col = g.integers(0, 65, 2)
        image[row : row + 22 * occluded, col : col + 28] = g.random()
        images.append(image)
        transforms.append(np.column_stack([turn, shift]))
    return np.array(images), np.array(transforms)


def with_rain(frames):
    streak = np.zeros((1, 11, 5))
    streak[0, range(11), np.linspace(0, 4, 11).round().astype(int)] = 0.5
    drops = np.random.default_rng(0).random(frames.shape[:3]) < 0.002
    alpha = np.minimum(ndimage.convolve(drops.astype(float), streak), 0.5)
    alpha = alpha[..., None] if frames.ndim == 4 else alpha
    return (frames * (1 - alpha) + alpha).astype(frames.dtype)


def shape_error(found, truth):
    """The median distance after the least-squares similarity, over the scene's median radius."""
    placed = np.isfinite(found).all(axis=1)
    assert placed.mean() > 0.9
    a, b = (points[placed] - points[placed].mean(axis=0) for points in (found, truth))
    u, s, vt = np.linalg.svd(b.T @ a)
    assert np.linalg.det(u @ vt) > 0
    distances = np.linalg.norm(s.sum() / np.sum(a**2) * a @ (u @ vt).T - b, axis=1)
    return np.median(distances) / np.median(np.linalg.norm(b, axis=1))


def with_mismatches(tracks, share):
    rng = np.random.default_rng(0)
    wrong = ~np.isnan(tracks[..., 0]) & (rng.random(tracks.shape[:2]) < share)
    anywhere = rng.uniform(np.nanmin(tracks, (0, 1)), np.nanmax(tracks, (0, 1)), tracks.shape)
    return np.where(wrong[..., None], anywhere, tracks), wrong
