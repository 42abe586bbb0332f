"""Persistence, totals over days, simulated years and event sets, against simulated truth."""

import functools

import h5py
import jax
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import sparse

import jaxpareto as jp
from jaxpareto.answers import years as years_module
from jaxpareto.answers.event_sets import Rule
from jaxpareto.workflow import auto
from tests.answers.lasting import OPTIONS, RATE, SITES, X, fitted, rain, sums, warmed
from tests.support import KEY, approx

truth = functools.cache(lambda: rain(10_000, seed=5))
years = functools.cache(lambda: jp.simulate_years(KEY, fitted(), 10_000))
events = functools.cache(lambda: jp.event_set(KEY, fitted(), 10_000))


def by_year(table):
    return table.to_numpy().reshape(-1, 92, table.shape[1])


@pytest.mark.slow
def test_persistence_is_recovered_and_changes_no_other_estimate(tmp_path):
    table = fitted().persistence.table()
    np.testing.assert_allclose(table["widest"], RATE**table.index, atol=0.05)
    np.testing.assert_allclose(table.loc[1], RATE, atol=0.05)
    assert fitted().estimates == fitted(persistence=False).estimates
    jp.save_fit(fitted(), tmp_path / "a.fit")
    again = jp.load_fit(tmp_path / "a.fit")
    assert "Storms last" in again.summary()
    assert jp.simulate_years(KEY, again, 3).equals(jp.simulate_years(KEY, fitted(), 3))


@pytest.mark.parametrize(("of", "days"), [("mean", 1), ("mean", 3), ("max", 3), ("b", 7)])
def test_levels_are_those_of_the_truth_and_of_the_simulated_years(of, days):
    table = jp.return_level(KEY, fitted(), [2, 20], of=of, days=days)
    pick = {"mean": lambda x: x.mean(2), "max": lambda x: x.max(2), "b": lambda x: x[..., 1]}[of]
    true, own = (
        np.quantile(pick(sums(x, days)).max(axis=1), [0.5, 0.95])
        for x in (truth(), by_year(years()))
    )
    if of != "b":  # one station's own sampling error is as large, so only its interval is checked
        np.testing.assert_allclose(table["level"], true, rtol=0.05)
    np.testing.assert_allclose(table["level"], own, rtol=0.025)
    for value, lower, upper in np.split(table.to_numpy()[:, :6].T, 2):
        # One 95% interval in twenty misses, so the truth must be within three standard errors.
        assert np.all(
            (1.5 * (lower - value) < true - value) & (true - value < 1.5 * (upper - value))
        )


@pytest.mark.slow
def test_probabilities_of_sums_and_their_episodes_are_those_of_the_simulated_years():
    own = sums(by_year(years()), 3)
    for options, passes in [
        ({"levels": 60.0, "of": "mean"}, own.mean(axis=2) > 60),
        (
            {"levels": {"a": 50.05, "c": 60.05}, "at_least": 2},
            (own[..., [0, 2]] > [50.05, 60.05]).all(2),
        ),
    ]:
        answer = jp.exceedance_probability(KEY, fitted(), days=3, **options)
        assert answer["probability"] == approx(passes.mean(), rel=0.06)
        assert answer["direct_lower"] < answer["probability"] < answer["direct_upper"]
        assert answer["episodes_per_year"] == approx(-np.log1p(-passes.any(1).mean()), rel=0.1)


def test_simulated_years_look_like_the_record():
    table = years()
    assert table.index.names == ["year", "day"] and table.index[-1] == (10_000, 92)
    assert table.attrs["first_day"] == "06-01" and list(table) == list("abcde")
    np.testing.assert_allclose((table == 0).mean(), (X == 0).sum() / X.count(), atol=0.005)
    np.testing.assert_allclose(table.quantile([0.7, 0.9]), X.quantile([0.7, 0.9]), atol=0.11)
    np.testing.assert_allclose(table[:10_000], table[:10_000].round(1), atol=1e-9)
    tails = jp.fit_gpd(X, sites=SITES).return_levels(10)["level"]
    np.testing.assert_allclose(table.quantile(1 - 1 / 920), tails, rtol=0.025)


@pytest.mark.slow
def test_independent_days_are_warned_of_refuse_sums_and_fail_the_check_of_time():
    independent = fitted(persistence=False)
    with pytest.raises(ValueError, match=r"days is 3.*persistence=True"):
        jp.return_level(KEY, independent, 10, days=3)
    with pytest.warns(jp.FitWarning, match="never last.*persistence=True"):
        table = jp.simulate_years(KEY, independent, 2000)
    expected = jp.exceedance_probability(KEY, independent, 25.0, of="mean")["probability"]
    assert np.mean(table.mean(axis=1) > 25) == approx(expected, rel=0.1)
    good, bad = (jp.time_check(KEY, one, 40) for one in (fitted(), independent))
    assert good["seen"].between(good["lower"], good["upper"]).mean() > 0.8
    assert all(
        bad["seen"][k] > bad["upper"][k] for k in [("lags", 1), ("spells", 3), ("levels", 3)]
    )
    assert bad["expected"]["lags", 1] == approx(0.05, abs=0.005)
    assert len(jp.plots.time_check(good, "spells").lines) == 2


def test_the_lower_tail_is_the_mirror_image():
    mirrored = jp.fit(-X, SITES, tail="lower", **OPTIONS)
    assert jp.simulate_years(KEY, mirrored, 5).equals(0.0 - jp.simulate_years(KEY, fitted(), 5))
    low, high = (jp.event_set(KEY, one, 50, days=2) for one in (mirrored, fitted()))
    assert low.table.equals(high.table) and np.array_equal(low.intensity, -high.intensity)
    assert np.array_equal(low.exceedance_curve("min").level, -high.exceedance_curve("max").level)
    low, high = (
        jp.exceedance_probability(KEY, one, level, days=2, at_least=2, n=2000)["probability"]
        for one, level in [(mirrored, -40.0), (fitted(), 40.0)]
    )
    assert low == approx(high)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"varying_dependence": True}])
def test_sums_and_years_follow_a_covariate(options):
    fit, warm, cool = warmed(**options), {"warming": 1.0}, {"warming": 0.0}
    true = sums(truth(), 3).mean(axis=2)
    for when, factor in (warm, 1.5), (None, np.linspace(1, 1.5, 10_000)[:, None]):
        level = jp.return_level(KEY, fit, 10, days=3, when=when)["level"].item()
        own = sums(by_year(jp.simulate_years(KEY, fit, 5000, when=when)), 3).mean(axis=2)
        assert level == approx(np.quantile((factor * true).max(axis=1), 0.9), rel=0.06)
        assert level == approx(np.quantile(own.max(axis=1), 0.9), rel=0.03)
    ratio = jp.risk_ratio(KEY, fit, 60.0, of="mean", days=3, when=warm, against=cool, n=20_000)
    assert ratio["lower"] < np.mean(true > 40) / np.mean(true > 60) < ratio["upper"]


@pytest.mark.slow
def test_a_mixture_its_posterior_and_new_places_have_sums_and_years():
    fit = jp.fit(X[-3680:], SITES, **OPTIONS | {"model": "scale-mixture", "fixed": {"beta": 1.0}})
    run = {"num_samples": 20, "num_warmup": 10, "num_chains": 1, "max_tree_depth": 3}
    with pytest.warns(jp.FitWarning):
        posterior = jp.sample_posterior(KEY, jp.fit(X[-3680:], SITES, **OPTIONS), **run)
    places = jp.Sites.from_lonlat([10.4, 11.0], [46.4, 46.5])
    for one in fit, posterior:
        table = jp.return_level(
            KEY, one, 10, days=3, sites=places, parameter_draws=5 * (one is not fit)
        )
        own = sums(by_year(jp.simulate_years(KEY, one, 5000, sites=places)), 3).mean(axis=2)
        assert table["level"].item() == approx(np.quantile(own.max(axis=1), 0.9), rel=0.03)
        assert table["direct"].isna().all()


def test_a_record_with_no_dates_is_taken_as_days_in_a_row():
    fit = jp.fit(X.to_numpy(), SITES, **OPTIONS)
    with pytest.raises(ValueError, match="days_per_year"):
        jp.simulate_years(KEY, fit, 2)
    assert jp.simulate_years(KEY, fit, 2, days_per_year=92).shape == (184, 5)
    with pytest.raises(ValueError, match="record has no dates"):
        jp.simulate_years(KEY, fit, 2, days_per_year=92, layout="time")
    levels = [jp.return_level(KEY, one, 10, days=3, days_per_year=92) for one in (fit, fitted())]
    assert levels[0]["level"].item() == approx(levels[1]["level"].item(), rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(model="extremal-t"), 'cannot have persistence.*model="scale-mixture"'),
        (lambda: fitted(persistence="yes"), "True or False"),
        (lambda: jp.fit(X[::7], SITES, **OPTIONS), "between days, and the record has"),
        (lambda: jp.return_level(KEY, fitted(), 10, days=0), "days must be at least 1"),
        (lambda: jp.return_level(KEY, fitted(), 10, days=93), "days must be at most 92"),
        (lambda: jp.exceedance_probability(KEY, fitted(), {"a": 9}, at_least=2, days=2), "only 1"),
        (lambda: jp.simulate_years(KEY, fitted(), 0), "years must be at least 1"),
        (lambda: jp.simulate_years(KEY, fitted(), 2, path="a.txt"), "must end in .nc"),
        (lambda: jp.simulate_years(KEY, fitted(), 2, days_per_year=92), "dates give the days"),
        (lambda: jp.simulate_years(KEY, fitted(), 10**6, sites=SITES.grid(3)), "path="),
        (lambda: jp.event_set(KEY, fitted(), 5, levels=1e4), "No event came"),
        (lambda: jp.event_set(KEY, fitted(), 5, levels=9, quantile=0.9), "only one"),
        (lambda: jp.event_set(KEY, fitted(), 5, days=3, longest=2), "longest must be at least 3"),
        (lambda: events().exceedance_curve("a", [20_000]), "to 10000 years, not 20000"),
    ],
)
def test_bad_requests_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_auto_has_only_candidates_that_can_last_where_the_days_have_dates():
    settings = auto.with_defaults(auto.Settings(model="auto"), SITES)
    assert auto._can_last(settings, X.index)
    assert not any(auto._can_last(settings, one) for one in (None, X.index[::7], X.index[::2]))
    lasting = auto.dataclasses.replace(settings, persistence=True)
    names = [name for name in auto.CANDIDATES if auto._suits(name, lasting, SITES)]
    assert [auto._candidate(name, lasting).fixed for name in names] == [{"beta": 0}, None, None]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [(0, 1, 3, 7), (0, 6, 6, 6), (1, 0, 0, 9)]),
        ({"gap": 1}, [(0, 1, 1, 5), (0, 3, 3, 7), (0, 6, 6, 6), (1, 0, 0, 9)]),
        ({"gap": 3}, [(0, 1, 6, 7), (1, 0, 0, 9)]),
        ({"gap": 3, "longest": 3}, [(0, 1, 3, 7), (0, 6, 6, 6), (1, 0, 0, 9)]),
        ({"days": 2, "levels": np.array([6.5, 9])}, [(0, 1, 4, 9), (1, 0, 1, 9)]),
        ({"at_least": 2}, []),
    ],
)
def test_years_are_cut_by_the_rule(rule, expected):
    values = np.zeros((2, 7, 2))
    values[..., 0], values[0, 2, 1] = [[0, 5, 2, 7, 0, 0, 6], [9, 0, 0, 0, 0, 0, 0]], 3
    rule = Rule(np.array([4.0, 4.0]), 1, 1, 2, None)._replace(**rule)
    spans, footprints = rule.cut(values, np.arange(1, 8))
    assert np.array_equal(np.column_stack([spans, footprints[:, 0]]), np.reshape(expected, (-1, 4)))
    assert not expected or footprints[0, 1] == 3 * (rule.gap > 1)


def test_events_are_those_of_the_simulated_years_and_give_each_places_yearly_chances():
    found, tops = events(), years().groupby("year").max()
    np.testing.assert_allclose((years() > found.levels).mean(), 0.01, rtol=0.2)
    own = found.intensity.groupby(found.table["year"]).max().reindex(tops.index)
    assert own.where(own > found.levels).equals(tops.where(tops > found.levels))
    for name in "ad":
        levels = jp.return_level(KEY, fitted(), [3, 10], of=name, n=100_000)["level"]
        rates = [found.table["frequency"] @ (found.intensity[name] > one) for one in levels]
        np.testing.assert_allclose(-np.expm1(-np.array(rates)), [1 / 3, 1 / 10], rtol=0.1)
    curve = found.exceedance_curve("a", [100])
    assert curve["level"].item() == found.intensity["a"].nlargest(100).iloc[-1]
    assert curve["probability"].item() == approx(0.01, rel=0.05)


def test_files_hold_the_events(tmp_path):
    found = jp.event_set(KEY, fitted(), 40)
    found.to_netcdf(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert (
            data["intensity"]
            .to_pandas()
            .rename_axis(columns=None)
            .equals(found.intensity.rename_axis(columns=None))
        )
        assert data["lat"].attrs["units"] == "degrees_north" and "Conventions" not in data.attrs
        assert np.array_equal(data["duration"], found.table["duration"])
    with pytest.warns(jp.DataWarning, match="matching distance"):
        found.to_climada(tmp_path / "a.h5", hazard="RF")
    with h5py.File(tmp_path / "a.h5") as file:
        own = file["intensity"]
        matrix = sparse.csr_matrix((own["data"], own["indices"], own["indptr"]), own.attrs["shape"])
        assert np.array_equal(matrix.toarray(), found.intensity) and file["event_id"][0] == 1
        assert file["haz_type"][0] == b"RF" and file["units"][0] == b"mm"
        assert set(file["frequency"]) == {1 / 40} and len(set(file["event_name"])) == len(
            found.table
        )
        last, date = found.table.iloc[-1], pd.Timestamp.fromordinal(int(file["date"][-1]))
        assert (date.year, date.day_of_year - date.is_leap_year) == (
            last["year"],
            151 + last["day"],
        )
        np.testing.assert_allclose(file["centroids/lon"], SITES.lonlat[:, 0])
    with pytest.raises(ValueError, match="lose the worst events"):
        found.to_oasis(tmp_path / "model", bins=[0, 10])
    assert not (tmp_path / "model").exists()
    found.to_oasis(tmp_path / "model", bins=np.arange(10, 300, 5))
    tables = {file.stem: pd.read_csv(file) for file in (tmp_path / "model").iterdir()}
    rows = tables["footprint"].join(
        tables["intensity_bin_dict"].set_index("bin_index"), on="intensity_bin_id"
    )
    values = found.intensity.to_numpy()
    assert np.array_equal(rows.iloc[:, :2] - 1, np.argwhere(values >= 10))
    assert np.all(
        (rows["bin_from"] <= values[values >= 10]) & (values[values >= 10] < rows["bin_to"])
    )
    assert ",".join(tables["occurrence_lt"]) == "event_id,period_no,occ_year,occ_month,occ_day"
    assert tables["events_p"]["event_id"].tolist() == found.table.index.tolist()
    assert tables["areaperil_dict"]["AREA_PERIL_ID"].tolist() == [1, 2, 3, 4, 5]


def test_the_time_layout_dates_the_same_years_and_events(tmp_path):
    expected = jp.simulate_years(KEY, fitted(), 3)
    summers = [f"000{year}{date:-%m-%d}" for year in (1, 2, 3) for date in X.index[:92]]
    jp.simulate_years(KEY, fitted(), 3, path=tmp_path / "years.nc", layout="time")
    in_file = xarray.load_dataset(tmp_path / "years.nc")["value"].to_pandas()
    for table in in_file, jp.simulate_years(KEY, fitted(), 3, layout="time"):
        assert list(table.index.strftime("%Y-%m-%d")) == summers
        assert np.array_equal(table, expected)
    found = jp.event_set(KEY, fitted(), 40)
    found.to_netcdf(tmp_path / "events.nc", layout="time")
    data = xarray.load_dataset(tmp_path / "events.nc")
    assert np.array_equal(data["intensity"], found.intensity)
    for part, column in {"year": "year", "month": "month", "day": "day_of_month"}.items():
        assert np.array_equal(data[f"time.{part}"], found.table[column])
    with pytest.raises(ValueError, match='layout must be "time"'):
        jp.simulate_years(KEY, fitted(), 3, layout="cf")


@pytest.mark.parametrize("ending", ["nc", "parquet", "csv", "csv.gz"])
def test_years_go_to_a_file_in_pieces_or_not_at_all(ending, tmp_path, monkeypatch):
    monkeypatch.setattr(years_module, "PIECE", 1000)
    path, expected = tmp_path / f"years.{ending}", jp.simulate_years(KEY, fitted(), 5)
    jp.simulate_years(KEY, fitted(), 5, path=path)
    if ending == "nc":
        table = xarray.load_dataset(path)["value"].to_series().unstack()
    else:
        table = (
            pd.read_parquet(path) if ending == "parquet" else pd.read_csv(path, index_col=[0, 1])
        )
    assert table.index.equals(expected.index) and list(table) == list(expected)
    np.testing.assert_allclose(table, expected)
    before, drawn = path.read_bytes(), years_module.YearSampler.drawn

    def interrupted(self, key, count, version):
        if count == 1:
            raise KeyboardInterrupt
        return drawn(self, key, count, version)

    monkeypatch.setattr(years_module.YearSampler, "drawn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jp.simulate_years(jax.random.key(1), fitted(), 5, path=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
