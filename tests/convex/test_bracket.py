import numpy as np
import pytest

from mip_objsel import SolveError
from mip_objsel.convex import bracket
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.problem.batch import Batch
from mip_objsel.proof.duality import Bound
from tests.cases import blackboard


def test_a_bracket_whose_ends_have_crossed_is_a_failure(monkeypatch):
    monkeypatch.setattr(bracket, "forward_bound", lambda *_, **__: Bound(6 / 7 + 1e-9))
    monkeypatch.setattr(bracket.Narrowing, "_lower", lambda self, dual, least: np.float64(least))
    with pytest.raises(SolveError, match="no solver narrowed"):
        solve_restricted(Batch(blackboard().inputs), [0, 1], backend="highs")
