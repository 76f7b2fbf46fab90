import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import package_file, radial_grid, small_grid
from scipy import optimize, special

import gridcascade as gc
from gridcascade.estimators import critical_loading, fit_sase, fit_tail, variable_bins
from gridcascade.stats.propagation import PropagationSums, chains
from gridcascade.theory import BranchingProcess, SaseChain


def staged(matrix, column):
    cascade, stage = np.indices(matrix.shape).reshape(2, -1)
    return pd.DataFrame({"cascade": cascade, "stage": stage, column: matrix.ravel()})


def galton_watson(size, lam, stages, random):
    lines = [1 + random.poisson(0.5, size)]
    for _ in range(1, stages):
        lines.append(random.poisson(lam * lines[-1]))
    return np.array(lines).T


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_the_rules_for_lambda_by_hand():
    log = staged(np.array([[2, 1, 0, 5], [0, 3, 1, 0], [0, 0, 0, 0], [1, 2, 2, 4]]), "lines_out")

    def lam(table=log, **options):
        return gc.estimate(table, **options).points[0].lambda_lines.value

    assert lam() == pytest.approx((1 + 1 + 8) / (3 + 4 + 9))
    assert lam(max_stages=4) == pytest.approx(10 / (3 + 4 + 5))
    assert lam(
        log.assign(ended=np.where(log.cascade == 3, "stage_limit", "stable"))
    ) == pytest.approx(10 / 12)
    assert lam(max_stages=2) == pytest.approx((1 + 2) / (2 + 1))
    assert lam(saturation_lines=5) == pytest.approx((1 + 1 + 4) / (3 + 4 + 3))
    assert lam(log.assign(weight=1 + 2 * (log.cascade == 0))) == pytest.approx(12 / 22)
    assert lam(log[log.lines_out > 0].sample(frac=1, random_state=0)) == lam()
    by_stage = gc.estimate(log).points[0].lines.by_stage
    assert [e.value for e in by_stage] == pytest.approx([4 / 6, 2 / 4, 4 / 2, 0])


def test_the_branching_parameters_are_recovered_and_predict_the_sizes():
    log = staged(BranchingProcess(0.4, 0.05, 0.002, 0.012).simulate(20_000, 12, 1), "shed_mw")
    point = gc.estimate(log.assign(shed_mw=log.shed_mw * 4000, demand_mw=4000)).points[0]
    found = [point.lambda_shed, point.theta, point.shed.var_initial, point.shed.var_offspring]
    assert [e.value for e in found] == pytest.approx([0.4, 0.05, 0.002, 0.012], rel=0.06)
    assert (
        point.shed_unit == "fraction" and point.shed_distance < 0.01 and point.lambda_lines is None
    )
    lines = gc.estimate(
        staged(galton_watson(20_000, 0.6, 30, np.random.default_rng(0)), "lines_out")
    ).points[0]
    assert covers(lines.lambda_lines, 0.6) and lines.line_distance < 0.01


def test_weights_undo_a_biased_sample():
    random = np.random.default_rng(0)
    lines = galton_watson(60_000, 0.5, 30, random)
    chance = np.where(lines.sum(axis=1) > 3, 1.0, 0.2)
    kept = random.random(len(lines)) < chance
    log = staged(lines[kept], "lines_out")
    weighted = gc.estimate(log.assign(weight=1 / chance[kept][log.cascade])).points[0].lambda_lines
    assert covers(weighted, 0.5) and weighted.effective_size < weighted.cascades
    assert gc.estimate(log).points[0].lambda_lines.low > 0.6


@pytest.mark.verification
@pytest.mark.parametrize("kind", ["lines", "cut", "shed"])
def test_intervals_for_lambda_cover(kind):
    random, hits, stages = np.random.default_rng(1), 0, 3 if kind == "cut" else 25
    for _ in range(200):
        shed = BranchingProcess(0.6, 0.05, 0.002, 0.02).simulate(200, stages, random)
        matrix = shed if kind == "shed" else galton_watson(200, 0.6, stages, random).astype(float)
        cascade, stage = np.indices(matrix.shape).reshape(2, -1)
        part = chains(cascade, stage, matrix.ravel(), np.ones(matrix.size), stage == stages - 1)
        hits += covers(PropagationSums().add(part).lam(), 0.6)
    assert 180 <= hits <= 198


def test_too_little_data_and_supercritical_data_are_said_plainly(tmp_path, cli):
    def told(matrix, column="lines_out", *flags):
        staged(np.array(matrix), column).to_csv(tmp_path / "log.csv", index=False)
        text = cli("estimate", tmp_path / "log.csv", *flags).out
        assert "nan" not in text.lower().split()
        return cli("estimate", tmp_path / "log.csv", *flags, "--json").json["points"][0], text

    for matrix in ([[2, 1]], [[0, 0], [0, 0]]):
        point, text = told(matrix)
        assert point["lambda_lines"] is None and "too little data" in text
    point, text = told(
        galton_watson(200, 1.5, 5, np.random.default_rng(0)), "lines_out", "--max-stages=5"
    )
    assert point["lambda_lines"]["low"] > 1 and "supercritical" in text
    assert "offspring variance of shed is negative" in told([[1, 1], [9, 1], [1, 1]], "shed_mw")[1]
    assert told([[1]] * 30)[0]["lambda_lines"]["high"] > 0


def test_a_run_its_summary_and_its_export_give_the_same_estimates(tmp_path, cli):
    model = gc.OPA(p1=0.5, max_stages=4, gamma=1.1, pilot_stages=1)
    run = gc.simulate(
        "ieee118",
        model,
        cascades=300,
        sweep={"loading": [1, 1.2]},
        importance=True,
        out=tmp_path / "r",
        workers=1,
    )
    cli("export", tmp_path / "r", "--csv", tmp_path)
    direct = cli("estimate", tmp_path / "r", "--json").json
    exported = cli("estimate", tmp_path / "stages.csv", "--json").json
    lacking = {"swept": {}, "hops": None, "mean_hops": None}  # Stages do not name their lines.
    assert exported["points"] == [point | lacking for point in direct["points"]]
    from_outages = cli("estimate", "ieee118", tmp_path / "outages.csv", "--json").json
    for point, summary in enumerate(run.summary().itertuples()):
        hops = direct["points"][point]["mean_hops"]
        assert from_outages["points"][point]["mean_hops"] == pytest.approx(hops)
        lam = direct["points"][point]["lambda_lines"]
        assert from_outages["points"][point]["lambda_lines"] == pytest.approx(lam)
        assert (summary.lambda_lines, summary.lambda_lines_high) == pytest.approx(
            (lam["value"], lam["high"])
        )


def test_the_tail_fit_matches_the_powerlaw_package():
    import powerlaw

    sizes = np.loadtxt(package_file("powerlaw", "reference_data", "blackouts.txt"))
    with warnings.catch_warnings(action="ignore"):
        theirs = powerlaw.Fit(sizes, verbose=0)
        ratio, p = theirs.distribution_compare("power_law", "exponential", normalized_ratio=True)
    ours = fit_tail(sizes)
    assert (ours.start, ours.events, round(ours.exponent.value, 2)) == (230_000, 59, 2.27)
    assert (ours.start, ours.exponent.value) == pytest.approx((theirs.xmin, theirs.alpha), rel=1e-4)
    assert (ours.log_likelihood_ratio, ours.p_value) == pytest.approx((ratio, p), abs=0.01)


def test_tails_of_known_shape():
    random = np.random.default_rng(0)
    heavy = 1 + random.pareto(0.8, 20_000)
    fit = fit_tail(heavy, heavy**-0.7, start=1)  # The weights turn the exponent 1.8 into 2.5.
    assert covers(fit.exponent, 2.5) and fit.verdict.startswith("a power law fits")
    assert fit_tail(random.exponential(1, 5000), start=0.5).verdict.startswith("an exponential")
    assert "one size" in fit_tail([*[1] * 7, *range(2, 11)], start=1).verdict
    with pytest.raises(gc.InputError, match="add cascades"):
        fit_tail([1, 2, 3])


def test_variable_bins_keep_the_expected_loss_and_follow_the_density():
    random = np.random.default_rng(0)
    sizes = random.exponential(2, 50_000) * (random.random(50_000) < 0.5)
    weights = 2 * np.exp(-sizes / 2) ** (sizes > 0) / (1 + (sizes == 0))
    bins = variable_bins(sizes, weights, min_width=0.2, min_count=50)
    assert (bins["size"] * bins.probability).sum() == pytest.approx(np.mean(sizes * weights))
    assert bins["count"].min() >= 50 and (bins.end - bins.start).min() >= 0.2 - 1e-12
    assert bins.density[:15].to_numpy() == pytest.approx(
        0.5 * np.exp(-bins["size"][:15].to_numpy()), rel=0.15
    )


def test_the_knee_of_a_sweep_is_recovered():
    random, loading = np.random.default_rng(0), np.repeat(np.linspace(0.5, 1, 8), 2000)
    log = pd.DataFrame({"loading": loading, "cascade": np.tile(range(2000), 8), "stage": 0})
    knee = critical_loading(
        log.assign(shed_mw=random.exponential(1 + 40 * np.maximum(loading - 0.79, 0)))
    )
    assert covers(knee, 0.79) and knee.high - knee.low < 0.03 and knee.warning is None
    assert "no knee" in critical_loading(log.assign(shed_mw=random.exponential(loading))).warning


def test_the_sase_parameters_are_recovered():
    truth = {"a1": 0.6, "a2": 0.25, "a3": 0.5, "a4": 0.08, "beta_20": 50, "beta_80": 35}
    chain = SaseChain.parametric(
        60, 0.6, 0.25, 0.5, 0.08, beta=[50, 35, 25, 15], weights=[2, 1.2, 0.7, 0.31]
    )
    random, rows = np.random.default_rng(0), []
    for cascade in range(12_000):
        path = chain.sample_path(2, random.choice([20, 20, 80, 200, 500]), random)
        rows += [(cascade, 0, 20), *((cascade, stage, mw) for stage, mw in enumerate(path[:, 2]))]
    fit = fit_sase(pd.DataFrame(rows, columns=["cascade", "stage", "rating_mw"]), lines=60)
    for name, value in (truth | {"weight_80": 2, "weight_500": 0.7}).items():
        assert fit.parameters[name].value == pytest.approx(value, rel=0.12), name
    assert sum(covers(fit.parameters[name], value) for name, value in truth.items()) >= 5
    assert fit.size(empirical=True).mean() == pytest.approx(len(rows) / 12_000)


def test_the_chain_fitted_on_one_run_predicts_another(tmp_path, cli):
    for seed in (0, 1):
        gc.simulate(
            "ieee118", gc.SASE(), cascades=800, seed=seed, out=tmp_path / str(seed), workers=1
        )
    words = ["theory", "sase", tmp_path / "0", "--against", tmp_path / "1"]
    found = cli(*words, "--empirical", "--json").json
    assert sum(found["pmf"]) == pytest.approx(1) and 0 < found["distance"] < 0.06
    assert "Distance from the sizes" in cli(*words).out


def test_the_interaction_graph_by_hand():
    rows = [
        (1, 0, "a"),
        (1, 0, "b"),
        (1, 1, "c"),
        (1, 2, "d"),
        (1, 2, "e"),
        (2, 0, "a"),
        (2, 1, "c"),
        (3, 0, "a"),
    ]
    graph = gc.estimators.interaction_graph(
        pd.DataFrame(rows, columns=["cascade", "stage", "branch"])
    )
    assert dict(graph.nodes(data="spread")) == {"a": 2.5, "c": 2, "b": 1.5, "d": 0, "e": 0}
    assert list(graph)[:3] == ["a", "c", "b"] and graph.nodes["a"]["started"] == 3
    assert {(a, b): p for a, b, p in graph.edges(data="probability")} == {
        ("a", "c"): 0.5, ("b", "c"): 0.5, ("c", "d"): 0.5, ("c", "e"): 0.5,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("sweep", "has_knee"),
    [
        ({"line_loading": [0.5, 0.6, 0.7, 0.8, 0.9]}, True),
        ({"loading": [0.7, 0.8, 0.9, 1], "p": [0, 0.1]}, False),
        ({"reserve": [None, 0.01, 0.05, 0.1, 0.2]}, False),
    ],
)
def test_a_run_and_its_export_agree_on_the_knee(tmp_path, cli, sweep, has_knee):
    model, keys = gc.HiddenFailure(pilot_stages=20), {"importance": True, "workers": 1}
    gc.simulate(small_grid(), model, cascades=100, sweep=sweep, out=tmp_path / "r", **keys)
    cli("export", tmp_path / "r", "--csv", tmp_path)
    direct, exported = (
        gc.estimate(tmp_path / name).critical_loading for name in ("r", "stages.csv")
    )
    assert (direct is not None) == (exported is not None) == has_knee
    assert not has_knee or vars(direct) == pytest.approx(vars(exported))


def test_a_stage_that_only_sheds_load_does_not_end_a_logged_cascade():
    log = staged(np.array([[1, 0, 2], [1, 0, 0]]), "lines_out")
    with pytest.warns(gc.Note, match="an empty stage ends a cascade, so λ leaves out 2 outages"):
        assert gc.estimate(log).points[0].lambda_lines.value == 0
    assert gc.estimate(log.assign(shed_mw=[0, 9, 0, 0, 0, 0])).points[0].lambda_lines.value == 0.5


@pytest.mark.parametrize(("exponent", "start"), [(3, 1), (1.8, 1), (2.5, 4), (2.5, 3.5)])
def test_a_tail_of_whole_numbers_gets_the_discrete_likelihood(exponent, start):
    sizes = np.random.default_rng(0).zipf(exponent, 20_000)
    tail, first = sizes[sizes >= start], np.ceil(start)
    likeliest = optimize.minimize_scalar(
        lambda s: s * np.log(tail).mean() + np.log(special.zeta(s, first)), bounds=(1.1, 9)
    )
    fit = fit_tail(sizes, start=start)
    assert fit.exponent.value == pytest.approx(likeliest.x, abs=1e-4)
    assert covers(fit.exponent, exponent) and fit.verdict.startswith("a power law fits")
    assert fit_tail(sizes).exponent.value == pytest.approx(exponent, abs=0.05)


def test_a_geometric_tail_of_whole_numbers_is_no_power_law():
    sizes = np.random.default_rng(0).geometric(0.2, 5000)
    assert fit_tail(sizes, start=1).verdict.startswith("an exponential")


@pytest.mark.parametrize("importance", [False, True])
def test_a_knee_where_the_intact_grid_starts_to_shed_says_so(importance):
    def knee(grid, loadings):
        model, sweep = gc.HiddenFailure(pilot_stages=20), {"loading": loadings}
        keys = {"cascades": 100, "sweep": sweep, "importance": importance, "workers": 1}
        return critical_loading(gc.simulate(grid, model, **keys))

    # The radial grid has 500 MW of generation for 140 MW of demand.
    warning = knee(radial_grid(), [1, 2, 3, 3.5, 4, 5, 6]).warning
    assert "the intact grid starts to shed: from 4," in warning
    # Here cascades make the knee, although the intact grid sheds a little from 1.6.
    assert knee(small_grid(), [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.6, 2]).warning is None
