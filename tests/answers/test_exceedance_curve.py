"""An event set's curve takes any one region, also from a collection or a table."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.answers.event_sets import EventSet
from jaxpareto.common.checks import assemble
from tests.support import NAMED


def test_a_collection_of_one_region_is_one_quantity():
    intensity = pd.DataFrame(np.arange(15.0).reshape(3, 5), columns=NAMED.names)
    table = pd.DataFrame({"year": [1, 2, 3], "frequency": 1 / 3})
    fields = {"table": table, "intensity": intensity, "sites": NAMED, "tail": "upper", "years": 3}
    events = assemble(EventSet, fields)
    around_a = {"type": "Polygon", "coordinates": [[[-5, -5], [5, -5], [5, 5], [-5, 5]]]}
    basin = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": around_a}]}
    weights = pd.DataFrame({"north": [1], "south": [2]}, ["a"])
    with pytest.warns(jp.FitWarning, match="too few to stand for region 0"):
        events.exceedance_curve(basin)
    for of in (jp.read_regions(basin, areal_mean="thiessen"), weights[["north"]]):
        np.testing.assert_allclose(events.exceedance_curve(of)["level"], [10, 5, 0])
    with pytest.raises(ValueError, match="holds 2 regions"):
        events.exceedance_curve(weights)
