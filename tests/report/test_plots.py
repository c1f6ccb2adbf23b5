import math
import subprocess
import sys
from dataclasses import replace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import mip_objsel
from mip_objsel import InputError, compare, fit, plan, select
from tests.cases import blackboard
from tests.report.samples import HOSTILE, hostile_comparison, instance_of, small_patient

PLOTS = ("plot_shares", "plot_heuristics", "plot_gap_by_size", "plot_bounds", "plot_dvh")


def draw(name, ax=None):
    instance, comparison = hostile_comparison()
    return getattr(mip_objsel, name)(
        plan(instance, comparison) if name == "plot_dvh" else comparison, ax
    )


def assert_nothing_is_clipped(figure):
    FigureCanvasAgg(figure).draw()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert 0 <= drawn.x0 < drawn.x1 <= width
    assert 0 <= drawn.y0 < drawn.y1 <= height


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_is_labelled_fits_its_figure_and_shows_in_jupyter(name):
    figure = draw(name)
    assert figure.axes[0].get_xlabel()
    assert_nothing_is_clipped(figure)  # "$a_$" would fail here, if it were read as mathematics
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_given_axes(name):
    figure = Figure()
    left, right = figure.subfigures(1, 2)[0].subplots(1, 2)
    assert draw(name, right) is figure
    assert right.has_data()
    assert not left.has_data()


def test_the_curves_are_the_comparisons_numbers():
    comparison = compare(blackboard(), 2, heuristics=["greedy"], path=True)
    best, _greedy, pool = mip_objsel.plot_gap_by_size(comparison).axes[0].lines
    assert list(best.get_ydata()) == pytest.approx([3, 7 / 6])
    assert pool.get_ydata()[0] == pytest.approx(7 / 6)
    bars = mip_objsel.plot_shares(comparison).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([400 / 7, 300 / 7], rel=1e-4)


def test_bounds_that_differ_by_rounding_are_drawn_as_closed():
    result = select(blackboard(), 2)
    step = replace(result.history[-1], incumbent=1.5, lower_bound=1.5 - 1e-8)
    low, high = mip_objsel.plot_bounds(replace(result, history=(step,))).axes[0].get_ylim()
    assert high - low > 1e-3


def test_long_and_underscored_names_keep_their_place_in_the_legend():
    patient = small_patient(names=("_hidden", "Femoral head, left" * 5, "Femoral head, R" * 5, "x"))
    figure = mip_objsel.plot_dvh(plan(patient, fit(instance_of(patient), ["_hidden.DE"])))
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert labels[0] == "_hidden"
    assert len(set(labels)) == len(HOSTILE) + 2
    assert_nothing_is_clipped(figure)


def test_failed_and_infinite_rows_are_named():
    comparison = compare(blackboard(), 1, heuristics=["greedy"], own={"broken": lambda *_: 1 / 0})
    greedy, broken = comparison.heuristics
    rows = (replace(greedy, gap=math.inf, excess=(math.inf, math.inf)), broken)
    ax = mip_objsel.plot_heuristics(replace(comparison, heuristics=rows)).axes[0]
    assert [text.get_text() for text in ax.texts] == ["infinite", "failed"]


def test_a_plot_of_what_was_not_computed_says_how_to_get_it():
    result = select(blackboard(), 1)
    with pytest.raises(InputError, match="path=True"):
        mip_objsel.plot_gap_by_size(compare(blackboard(), 1))
    with pytest.raises(InputError, match="Use compare"):
        mip_objsel.plot_heuristics(result)
    with pytest.raises(InputError, match="for a patient"):
        mip_objsel.plot_dvh(plan(blackboard(), result))


def test_pyplot_is_never_imported_and_the_command_line_waits_with_heavy_imports():
    script = """
import sys, mip_objsel, mip_objsel.cli
assert not {"matplotlib", "jinja2"} & sys.modules.keys()
given = mip_objsel.Input("a", [mip_objsel.Objective("f", "linear", coefficients=[1])], [2], lower=1)
mip_objsel.plot_shares(mip_objsel.select(given, 1))._repr_png_()
assert "matplotlib.pyplot" not in sys.modules
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
