import numpy as np
import pandas as pd
import pytest

from volsurf_core.studies.principal_components import MIN_DATES, principal_components

POINTS = pd.MultiIndex.from_product([[30, 91, 365], [25, 50], ["C", "P"]])


def grid_of(vols):
    dates = pd.bdate_range("2024-01-01", periods=len(vols), name="date")
    wide = pd.DataFrame(vols, dates, POINTS.set_names(["days", "delta", "option_type"]))
    rows = wide.stack([0, 1, 2]).rename("iv").reset_index()
    return rows.assign(is_extrapolated=False).sample(frac=1, random_state=0)


def random_vols(n_dates=40):
    return np.random.default_rng(0).normal(0.2, np.linspace(0.002, 0.03, 12), (n_dates, 12))


def test_recovers_planted_factors_and_their_shares():
    level = np.full(12, 12**-0.5)
    slope = np.repeat([2.0, -1.0, -1.0], 4) / 24**0.5
    phase = np.arange(40) * 2 * np.pi / 40
    vols = 0.2 + np.outer(0.04 * np.sin(phase), level) + np.outer(0.02 * np.cos(phase), slope)
    components, loadings = principal_components(grid_of(vols))
    assert components.share.tolist() == pytest.approx([0.8, 0.2])
    assert components.rmse.tolist() == pytest.approx([0.02 / 24**0.5, 0.0], abs=1e-12)
    assert loadings.loading.tolist() == pytest.approx([*level, *slope])
    assert loadings.mean_iv.to_numpy() == pytest.approx(0.2)
    assert loadings.days.tolist() == 2 * POINTS.get_level_values(0).tolist()


def test_agrees_with_the_eigenvectors_of_the_covariance():
    vols = random_vols()
    variances, vectors = (each[..., ::-1] for each in np.linalg.eigh(np.cov(vols.T)))
    components, loadings = principal_components(grid_of(vols), n_components=3)
    assert components.cumulative_share.tolist() == pytest.approx(
        variances.cumsum()[:3] / variances.sum()
    )
    found = loadings.loading.to_numpy().reshape(3, 12)
    assert np.abs(found @ vectors[:, :3]) == pytest.approx(np.eye(3), abs=1e-9)
    centred = vols - vols.mean(axis=0)
    error = centred - centred @ found.T @ found
    assert components.rmse.iloc[-1] == pytest.approx(np.sqrt(np.mean(error**2)))


def test_keeps_to_points_within_the_quotes_and_to_complete_dates():
    vols = random_vols()
    vols[3], vols[7, 0] = np.nan, np.nan
    grid = grid_of(vols)
    grid["is_extrapolated"] = grid.days == 365
    grid = pd.concat([grid, grid[grid.days == 30].assign(days=10)])
    components, loadings = principal_components(grid)
    assert (components.n_dates[0], components.n_points[0]) == (38, 8)
    assert set(loadings.days) == {30, 91}


@pytest.mark.parametrize(
    "grid",
    [
        grid_of(random_vols()).iloc[:0],
        grid_of(random_vols(MIN_DATES - 1)),
        grid_of(random_vols()).assign(is_extrapolated=True),
        grid_of(random_vols()).assign(iv=np.nan),
        grid_of(random_vols()).assign(iv=0.3),
    ],
    ids=["no rows", "few dates", "all extrapolated", "no fits", "no movement"],
)
def test_too_little_data_gives_empty_frames_with_the_usual_columns(grid):
    usual = principal_components(grid_of(random_vols()))
    for frame, full in zip(principal_components(grid), usual, strict=True):
        assert frame.empty
        assert list(frame) == list(full)


def test_rows_of_two_methods_are_refused():
    grid = grid_of(random_vols())
    with pytest.raises(ValueError, match="one symbol's and method's rows"):
        principal_components(pd.concat([grid, grid]))
