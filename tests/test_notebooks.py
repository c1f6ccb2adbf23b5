"""The notebooks run cleanly, assertions and all, and are stored with their outputs."""

from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def assert_clean_and_illustrated(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_index_lists_all_five():
    index = (NOTEBOOKS[0].parent / "README.md").read_text(encoding="utf-8")
    assert [path.name in index for path in NOTEBOOKS] == [True] * 5


@each_notebook
def test_it_is_stored_as_one_whole_run_with_its_solutions_tagged(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert_clean_and_illustrated(notebook)
    start = [cell.source.startswith("## Solutions") for cell in notebook.cells].index(True)
    tagged = ["solution" in cell.metadata.get("tags", []) for cell in notebook.cells]
    assert tagged == [index >= start for index in range(len(tagged))]


@each_notebook
def test_it_runs_in_an_empty_folder(path, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert_clean_and_illustrated(notebook)
