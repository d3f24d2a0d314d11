"""Show the version, the CPU level in use and the threads."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .. import _core
from .._support import build_info


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cmake-dir", action="store_true", help="print only the folder to give CMake as lrcore_DIR"
    )


def run(arguments: Namespace) -> None:
    if arguments.cmake_dir:
        print(Path(_core.__file__).parent / "lib" / "cmake" / "lrcore")
        return
    for key, value in build_info().items():
        print(f"{key}: {value}")
