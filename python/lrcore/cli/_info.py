"""Show the version, the CPU level in use and the threads."""

from argparse import ArgumentParser, Namespace

from .._build_info import build_info


def add_arguments(parser: ArgumentParser) -> None:
    """It takes none."""


def run(arguments: Namespace) -> None:
    for key, value in build_info().items():
        print(f"{key}: {value}")
