"""Align a batch of images of one thing."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from .._support import Array, deferred, emit, open_output, warn
from ..io.media import (
    ImageStack,
    Levels,
    fits_png,
    read_mask,
    write_exact,
    write_image,
    write_sheet,
)
from ._shared import SHEET, add_folder_paths, finished, output_folder, shown, working

_BYTES_PER_VALUE = 32  # The images, where each pixel comes from, and the result in float64.


def add_arguments(parser: ArgumentParser) -> None:
    add_folder_paths(parser, "a folder of images, or a TIFF stack")
    parser.add_argument(
        "--region",
        type=int,
        nargs=4,
        metavar=("X", "Y", "WIDTH", "HEIGHT"),
        help="the part to align, in pixels from the first image's top left corner",
    )
    parser.add_argument(
        "--mask",
        type=Path,
        metavar="FILE",
        help="an image, white or opaque where the pictures may be used",
    )
    parser.add_argument(
        "--model", choices=("translation", "euclidean", "similarity", "affine"), default="affine"
    )
    parser.add_argument(
        "--rectify", action="store_true", help="also turn a regular pattern upright"
    )


def run(arguments: Namespace) -> None:
    from ..vision import align

    stack = ImageStack(arguments.input, one_size=False, bytes_per_value=_BYTES_PER_VALUE)
    stems = [Path(name).stem for name in stack.names]
    if len({*stems, Path(SHEET).stem}) <= len(stems):
        stems = stack.names
    suffixes = (".png",) if fits_png(stack.dtype) else (".tif", ".png")
    names = [stem + suffix for stem in stems for suffix in suffixes]
    # The first release read one page of each file in a folder, and wrote it under the file's name.
    copies = {
        f"{path.stem}.png": f"{stems[stack.names.index(page)]}.png"
        for path, page in stack.first_pages.items()
        if page != path.name
        and arguments.input.is_dir()
        and f"{path.stem}.png" not in (*names, SHEET)
    }
    inputs = [*stack.paths, *filter(None, [arguments.mask])]
    with output_folder(arguments, (*names, *copies, "transforms.npy", SHEET), inputs) as files:
        mask = read_mask(arguments.mask) if arguments.mask else None
        images = list(shown(stack.stored(), "reading", len(stack)))
        with working("aligning"), deferred() as said:
            result = align(
                images,
                region=arguments.region,
                mask=mask,
                model=arguments.model,
                rectify=arguments.rectify,
            )
        for warning in said:
            if warning.kind != "unmatched_images":
                emit(warning)
                continue
            for index in warning.fields["indices"]:
                message = (
                    f"no other image resembles {stack.names[index]}, which could not be aligned"
                )
                warn(warning.kind, message, indices=[index])
        levels = Levels.of(images)
        for stem, image in zip(stems, result.aligned, strict=True):
            write_exact(files[stem + suffixes[0]], image)
            if not fits_png(stack.dtype):
                write_image(files[f"{stem}.png"], levels.shown(image))
        for copy, original in copies.items():
            files[copy].write_bytes(files[original].read_bytes())
        with open_output(files["transforms.npy"]) as file:
            np.save(file, result.transforms)
        views = {
            "input: the mean, and some": levels.shown(_common_middle(images)),
            "aligned: the mean, and the same": levels.shown(result.aligned),
        }
        write_sheet(
            files[SHEET], {k: [s.mean(axis=0), *s[:: len(s) // 6 + 1]] for k, s in views.items()}
        )
    before, after = (view.std(axis=0).mean() for view in views.values())
    print(f"{len(images)} images; their spread went from {before:.3g} to {after:.3g}")
    finished(["the aligned images", "transforms.npy", SHEET], arguments.output)


def _common_middle(images: list[Array]) -> Array:
    """The images, cut about their centres to one size."""
    height, width = np.min([image.shape[:2] for image in images], axis=0)
    cut = (each[(len(each) - height) // 2 :, (each.shape[1] - width) // 2 :] for each in images)
    return np.array([image[:height, :width] for image in cut])
