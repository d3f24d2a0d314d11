"""Align a batch of images of one thing."""

from argparse import ArgumentParser, Namespace

import numpy as np

from .._support import replacing_in
from ..io.media import ImageFolder, write_image, write_sheet
from ._shared import SHEET, add_paths, finished, shown, working


def add_arguments(parser: ArgumentParser) -> None:
    add_paths(parser, "a folder of images", "the folder to write to")
    parser.add_argument(
        "--model", choices=("translation", "euclidean", "similarity", "affine"), default="affine"
    )
    parser.add_argument(
        "--rectify", action="store_true", help="also turn a regular pattern upright"
    )


def run(arguments: Namespace) -> None:
    from ..vision import align

    folder = ImageFolder(arguments.input)
    folder.refuse_as_output(arguments.output)
    names = [f"{path.stem}.png" for path in folder.paths]
    if len({*names, SHEET}) <= len(names):
        names = [f"{path.name}.png" for path in folder.paths]
    with replacing_in(arguments.output, (*names, "transforms.npy", SHEET), folder.paths) as files:
        images = np.array(list(shown(folder, "reading", len(names))))
        with working("aligning"):
            result = align(images, model=arguments.model, rectify=arguments.rectify)
        for name, image in zip(names, result.aligned, strict=True):
            write_image(files[name], image)
        np.save(files["transforms.npy"], result.transforms)
        stacks = {
            "input: the mean, and some": images,
            "aligned: the mean, and the same": result.aligned,
        }
        write_sheet(
            files[SHEET], {k: [s.mean(axis=0), *s[:: len(s) // 6 + 1]] for k, s in stacks.items()}
        )
    before, after = (stack.std(axis=0).mean() for stack in (images, result.aligned))
    print(f"{len(images)} images; their spread went from {before:.3g} to {after:.3g}")
    finished(["the aligned images", "transforms.npy", SHEET], arguments.output)
