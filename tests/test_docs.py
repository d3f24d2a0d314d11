"""The manual's examples run. Each page's Python blocks share their names."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from cpp import programs
from lrcore.cli import main
from planted import low_rank
from scenes import clip, ring_of_cameras, write_lossless

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text(encoding="utf-8")
]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))


@pytest.fixture(autouse=True)
def _without_traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def run(page):
    code = blocks(page, "python")
    assert "assert " in code
    exec(code, {})


def write_input(path):
    """A small input of the kind that the name suggests."""
    rng = np.random.default_rng(0)
    if path.suffix == ".mp4":
        write_lossless(path.with_suffix(".mkv"), clip(count=20)[1]).rename(path)
    elif path.suffix == ".npy":
        seen = rng.uniform(-1, 1, (40, 3)) @ ring_of_cameras(6).transpose(0, 2, 1) + (0, 0, 5)
        np.save(path, 800 * seen[..., :2] / seen[..., 2:] + (320, 240))
    else:
        values = low_rank(80, 8, 2) + rng.normal(0, 0.1, (80, 8))
        values[rng.random(values.shape) < 0.1] = np.nan
        table = pd.DataFrame(values, columns=list("abcdefgh"))
        (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page):
    run(page)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_tutorial_draws_the_picture_that_it_shows(page, tmp_path):
    run(page)
    picture = page.with_suffix(".png")
    assert [path.name for path in tmp_path.iterdir()] == [picture.name]
    assert f"]({picture.name})" in page.read_text("utf-8")
    assert picture.stat().st_size < 100_000


@pytest.mark.parametrize(
    "line",
    [
        line.partition("#")[0].strip()
        for page in (ROOT / "README.md", ROOT / "docs/commands.md", *TUTORIALS)
        for line in blocks(page, "sh").splitlines()
        if line.startswith("lrcore ")
    ],
)
def test_commands(line, capsys):
    arguments = shlex.split(line)[1:]
    write_input(Path(arguments[1]))
    assert main(arguments) == 0
    assert "warning" not in capsys.readouterr().err
    assert Path(arguments[arguments.index("-o") + 1]).exists()


def test_the_readmes_cpp_call_recovers_a_background(tmp_path):
    include, call = blocks(ROOT / "README.md", "cpp").split("\n\n")
    (tmp_path / "app.cpp").write_text(f"""{include}
        int main() {{
          Eigen::MatrixXd frames = Eigen::MatrixXd::Constant(30, 20, 7);
          frames(2, 3) = 99;
          {call}
          return (background.array() - 7).abs().maxCoeff() < 1e-5 ? 0 : 1;
        }}
    """)
    (tmp_path / "CMakeLists.txt").write_text("""
        cmake_minimum_required(VERSION 3.21)
        project(app LANGUAGES CXX)
        find_package(lrcore CONFIG REQUIRED)
        find_package(Eigen3 REQUIRED NO_MODULE)
        add_executable(app app.cpp)
        target_link_libraries(app PRIVATE lrcore::lrcore Eigen3::Eigen)
    """)
    programs.build(tmp_path, tmp_path / "build", f"-DCMAKE_PREFIX_PATH={programs.EIGEN}")
    programs.run(tmp_path / "build" / "app")
