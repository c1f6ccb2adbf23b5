"""Plans saved in the usual ways give the same plan, or a message that names the cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mip_objsel import Constraint, Input, InputError, InputWarning, Objective, fit, observe
from mip_objsel.formats.text.vector_text import parse_vector

NAMES = ["coal", "gas_turbine", "flow[a,1]"]
MODEL = Input(
    "m", [Objective("f", "linear", coefficients=[1, 1, 1])], [1, 1, 1], variable_names=NAMES
)


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    def read(text, model=MODEL):
        (path := tmp_path_factory.mktemp("plans") / "past.csv").write_text(text)
        return {each.name: each.observed.tolist() for each in observe(model, path).inputs}

    return read


WRITERS = [
    lambda frame: frame.to_csv(),
    lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    lambda frame: frame.to_csv(sep="\t", index_label="day"),
    lambda frame: frame.to_csv(index_label=False),
    lambda frame: frame.set_axis([f"2024-01-0{i + 1}" for i in range(len(frame))]).to_csv(),
    lambda frame: frame.assign(note="fine").to_csv(index=False),
]


@given(
    st.permutations(range(3)),
    st.sampled_from([str, str.upper, lambda name: name.replace("_", " ").replace("[", "(")]),
    st.sampled_from(WRITERS),
    st.integers(1, 4),
)
def test_one_plan_a_row_in_any_order_and_spelling(plans, order, spelling, writer, count):
    values = np.random.default_rng(count).uniform(1, 9, (count, 3)).round(4)
    frame = pd.DataFrame(values, columns=list(map(spelling, NAMES))).iloc[:, order]
    assert list(plans(writer(frame)).values()) == values.tolist()
    assert [each.observed.tolist() for each in observe(MODEL, frame).inputs] == values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        'name,value,upper\n"flow[a,1]",3,9\nCoal,1,9\nGas turbine,2,9',
        "n;name;lower;value\n1;gas_turbine;0;2\n2;coal;0;1\n3;flow(a_1);0;3",
        "# Objective value = 6\ngas_turbine 2\nflow[a,1] 3\ncoal 1",
        "x3,x1,x2\n3,1,2",
        "index,value\n2,2\n1,1\n3,3",
    ],
)
def test_one_plan_down_a_column(plans, text):
    assert plans(text) == {"m": [1, 2, 3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,value\nkohle,1\ngas,2\nfluss,3", "such as 'kohle', are not the variables'"),
        ("a,b,c\n1,2,3\n4,5,6", "such as 'a', are not the variables'"),
        ("name;value\ncoal;1\ngas;2\nflow[a,1];3", "but not 'gas_turbine'"),
        ("name;value\ncoal;1\nCOAL;1\ngas_turbine;2\nflow[a,1];3", "'COAL', which is no variable"),
        ("Coal;COAL;gas_turbine;flow[a,1]\n1;1;2;3", "ambiguous or repeated"),
        ("name;weight\ncoal;n/a\ngas_turbine;2\nflow[a,1];3", "line 2 holds"),
        ("name;weight\ncoal;much\ngas_turbine;2\nflow[a,1];3", "line 2 holds"),
        ("coal;gas_turbine;flow[a,1]\nn/a;2;3\n1;2;3", "line 2 holds"),
        ("name;low;high\ncoal;1;2\ngas_turbine;2;3\nflow[a,1];3;4", "head the column"),
    ],
)
def test_a_mismatch_is_refused(plans, text, message):
    with pytest.raises(InputError, match=f"past.csv.*{message}"):
        plans(text)


def test_each_observation_has_a_name_and_shares_the_model(plans):
    assert list(plans("1.5,2,3\n4,5,6")) == ["past 1", "past 2"]
    assert list(plans("day;coal;gas_turbine;flow[a,1]\nmon;1;2;3\ntue;4;5;6")) == ["mon", "tue"]
    first, second = observe(MODEL, np.ones((2, 3))).inputs
    assert (first.name, second.name) == ("m 1", "m 2")
    assert first.objectives is second.objectives


@pytest.mark.parametrize(
    "header", ["beamlet,x,y,MU", "x,y,z,Gy", "x,y,z,dose", "n,x [mm],y [mm],Gewicht"]
)
def test_a_coordinate_is_never_the_value(header):
    assert parse_vector(f"{header}\n1,9,5,0.5\n2,8,5,0.25\n3,7,5,4").values.tolist() == [
        0.5,
        0.25,
        4,
    ]
    with pytest.raises(InputError, match="head the column"):
        parse_vector("x,y\n1,5\n2,6\n3,7")


def test_a_plan_that_only_its_rounding_makes_infeasible_is_accepted_with_a_note():
    thirds = Constraint("mix", [[1, 1, 1]], "==", 100)
    model = replace(
        MODEL,
        objectives=[Objective("f", "linear", coefficients=[1, 2, 3])],
        lower=0,
        constraints=[thirds],
    )
    for plan in ([33.33] * 3, [66.67, 16.67, 16.67], [99.33, 0.3333, 0.3333]):
        with pytest.warns(InputWarning, match="rounding of its printed digits") as notes:
            instance = observe(model, plan)
        assert fit(instance, "f").gap == pytest.approx(np.dot(plan, [1, 2, 3]) / 100, rel=1e-3)
        assert len(notes) == 1
    for plan in ([33, 33, 33], [33.32, 33.33, 33.33], [50, 25, 24.5]):
        with pytest.raises(InputError, match="breaks row 1 of 'mix'"):
            observe(model, plan)
