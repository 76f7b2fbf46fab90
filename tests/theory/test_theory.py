from collections import Counter

import mpmath
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import gridcascade as gc
from gridcascade.theory import (
    BranchingProcess,
    Cascade,
    GeneralizedCascade,
    GeneralizedPoisson,
    SaseChain,
    kummer,
)

ROWS = [(0.128, 0.0520, 0.00198, 0.00431), (0.429, 0.0383, 0.00160, 0.01230)]


def to_its_digits(printed):
    mantissa, _, exponent = printed.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    return pytest.approx(float(printed), abs=0.501 * unit, rel=0)


def assert_agrees(distribution, samples):
    sizes = np.arange(samples.max() + 1)
    observed = np.bincount(samples).cumsum() / len(samples)
    assert abs(observed - distribution.cdf(sizes)).max() < 1.7 / len(samples) ** 0.5


@pytest.mark.parametrize(
    ("loading", "printed"),
    [
        (0.6, ["0.6064548228", "2.579914594e-3", "7.506767886e-13", None, "0.9980099189"]),
        (0.8, ["0.3676954248", "1.090170388e-2", "4.13716601e-4", "2.714209723e-3", "39.30321293"]),
        (0.9, ["0.1350645224", "1.733532134e-4", "1.375885108e-20", "0.7976705156", "797.8071744"]),
    ],
)
def test_cascade_reference_values(loading, printed):
    model = Cascade.at_loading(loading)
    for ours, theirs in zip([*model.pmf([0, 10, 100, 1000]), model.mean()], printed, strict=True):
        assert ours == to_its_digits(theirs) if theirs else ours < 1e-50
    assert_agrees(model, model.simulate(20_000, 1).sum(axis=1))
    assert_agrees(model, model.rvs(20_000, 1))


def test_cascade_slope_and_small_saturated_mass():
    r = np.arange(5, 200)
    assert np.polyfit(np.log(r), Cascade.at_loading(0.8).logpmf(r), 1)[0] == to_its_digits("-1.42")
    with mpmath.workdps(60):
        d, p = mpmath.mpf(1e-14), mpmath.mpf(0.03)
        terms = (
            mpmath.binomial(50, k) * d * (d + k * p) ** (k - 1) * (1 - d - k * p) ** (50 - k)
            for k in range(34)
        )
        assert Cascade(50, 1e-14, 0.03).pmf(50) == pytest.approx(
            float(1 - sum(terms)), rel=1e-9, abs=0
        )


@pytest.mark.parametrize(
    ("d", "p"), [(0.1, 0.05), (0.2, 0.15), (0.3, 0), (0, 0.1), (-1, 0.1), (1.2, 0.1)]
)
def test_cascade_recursion_and_stages(d, p):
    model = Cascade(8, d, p)
    assert [model.pmf_by_recursion(r) for r in range(9)] == pytest.approx(
        model.pmf(range(9)), abs=1e-14
    )
    seen = Counter(map(tuple, np.pad(model.simulate(40_000, 2), ((0, 0), (0, 3)))[:, :3].tolist()))
    for stages, count in seen.most_common(6):
        assert model.stage_pmf(stages) == pytest.approx(count / 40_000, abs=0.007)


def test_distributions_behave_as_in_scipy():
    ours, theirs, at = (
        Cascade(12, 0.3, 0),
        stats.binom(12, 0.3),
        np.array([[-1, 0, 2.5], [3, 12, 40]]),
    )
    for method in ("pmf", "cdf", "sf"):
        assert getattr(ours, method)(at) == pytest.approx(getattr(theirs, method)(at))
        assert isinstance(getattr(ours, method)(3), float)
    assert (ours.mean(), ours.var(), ours.ppf(0.7)) == pytest.approx((3.6, 2.52, theirs.ppf(0.7)))
    assert ours.rvs((2, 3), random_state=0).shape == (2, 3)
    physical = Cascade.from_loads(5, low=2, high=6, fail=7, disturbance=2, transfer=1)
    assert (physical.d, physical.p) == (0.25, 0.25)


def test_the_generalized_poisson_limit():
    model = Cascade(10**6, 1.5e-6, 0.6e-6)
    limit = model.branching_limit()
    assert limit.pmf(range(30)) == pytest.approx(model.pmf(range(30)), rel=1e-3)
    assert limit.mean() == pytest.approx(3.75)
    assert_agrees(limit, limit.rvs(20_000, 1))
    wild = GeneralizedPoisson(1, 1.5)
    assert np.isinf(wild.rvs(10_000, 1)).mean() == pytest.approx(wild.sf(5000), abs=0.02)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Cascade(10**6, 1e-6, 1e-6),
        lambda: Cascade(10**6, 0.01, 5e-7),
        lambda: Cascade(10**6, 1e-6, 1.2e-6),
        lambda: GeneralizedCascade(np.random.default_rng(0).uniform(0, 0.002, 1000)),
        lambda: GeneralizedCascade(np.linspace(0.003, 0.001, 1000)),
        lambda: SaseChain.parametric(3000, 0.4, 0.01, 0.3, 0.0).size(3, 80),
    ],
)
def test_large_models_stay_distributions(make):
    pmf = (model := make()).pmf(np.arange(model.support()[1] + 1))
    assert pmf.min() >= 0 and pmf.sum() == pytest.approx(1, abs=1e-9)


def test_generalized_reference_values_by_all_three_methods(cli):
    expected = [0.59049, 0.261003125, 0.0686, 0.05175625, 0.0152, 0.012950625]
    found = cli("theory", "generalized", "--increments", "0.10,0.05,0.15,0.05,0.25", "--json").json
    assert found["pmf"] == pytest.approx(expected, abs=1e-14)
    model = GeneralizedCascade(np.random.default_rng(1).uniform(0, 0.03, 50).round(4))
    exact = model.pmf_by_triangular_system()
    assert exact == model.pmf_by_polynomials()
    assert model.pmf(range(51)) == pytest.approx([float(x) for x in exact], rel=1e-10, abs=0)
    assert_agrees(model, model.simulate(20_000, 1))
    assert all((bound <= model.pmf(range(51)) * (1 + 1e-9)).all() for bound in model.lower_bounds())


def test_the_corollaries_by_hand_and_saturation():
    first, second = GeneralizedCascade([0.1, 0.05, 0.15, 0.2]).lower_bounds()
    assert first[3] == pytest.approx(24 * 0.1 * 0.05 * 0.15 * 0.5)
    assert second[3] == pytest.approx(24 * max(0.1 * 0.05 * 0.2, 0.1 * 0.15 * 0.15) / 2 * 0.5)
    assert GeneralizedCascade([0.1] + [0.3] * 9).pmf(range(11)) == pytest.approx(
        Cascade(10, 0.1, 0.3).pmf(range(11))
    )


@pytest.mark.parametrize(
    ("row", "printed"),
    [
        (ROWS[0], ["8.201270", "0.07667023", "0.1770147", "0.004082583"]),
        (ROWS[1], ["5.697606", "0.2606461", "0.2167552", "0.02746292"]),
    ],
)
def test_branching_reference_values_and_the_papers_method(row, printed, cli):
    flags = [
        f"--{n}={x}"
        for n, x in zip(("lam", "theta", "var-initial", "var-offspring"), row, strict=True)
    ]
    found = cli("theory", "branching", *flags, "--at", "0.05,0.1,0.3", "--json").json
    assert [*found["pdf"][::2], *found["sf"][1:]] == [to_its_digits(value) for value in printed]
    process, y = BranchingProcess(*row), np.geomspace(0.01, 0.3, 12)
    pdf_error = abs(process.pdf(y, "post-widder") / process.pdf(y) - 1).max()
    sf_error = abs(process.sf(y, "post-widder") - process.sf(y)).max()
    assert 1e-3 < pdf_error < 0.72 and 1e-3 < sf_error < 0.018


@pytest.mark.parametrize(
    "row",
    [
        *ROWS,
        (0.9, 0.05, 0.02, 0.3),
        (0.5, 200, 100, 3),
        (0.02, 1, 5, 1e-5),
        (0.6, 1, 1e-5, 1e-4),
        (1.3, 0.05, 0.002, 0.05),
        (0.3, 0.05, 0.002, 1e-9),
        (0.11, 1.7, 5e-8, 7.0),
    ],
)
def test_branching_agrees_with_its_simulation(row):
    process = BranchingProcess(*row)
    totals = np.sort(process.rvs(20_000, 1))
    at = totals[np.isfinite(totals)][::200]
    assert abs(process.cdf(at) - totals.searchsorted(at) / 20_000).max() < 0.012
    assert np.isinf(totals).mean() == pytest.approx(process.never_stops, abs=0.01)
    assert process.cdf(at) + process.sf(at) == pytest.approx(1, abs=1e-7)
    stages = process.simulate(20_000, 3, 1).mean(axis=0)
    assert stages == pytest.approx(row[1] * row[0] ** np.arange(3), rel=0.12, abs=row[3] / 200)


def test_kummers_function_from_few_terms_equals_the_whole_series(monkeypatch):
    random, arguments = np.random.default_rng(0), []
    for z in 10 ** random.uniform(3, 6.5, 200):
        b = z * random.choice([10 ** random.uniform(-3, 1), random.normal(1, 0.01)])
        arguments.append((min(b * random.random(), 10 ** random.uniform(-3, 7)), b, z))
    few = [kummer.log_kummer(*each) for each in arguments]
    monkeypatch.setattr(kummer, "_MOST_TERMS", np.inf)
    assert few == pytest.approx([kummer.log_kummer(*each) for each in arguments], abs=1e-7, rel=0)
    assert kummer.log_kummer(2.5, 7, 300) == pytest.approx(np.log(special.hyp1f1(2.5, 7, 300)))


def test_extreme_arguments():
    process, sizes = BranchingProcess(0.5, 0.05, 0.02, 0.01), Cascade(10, 0.1, 0.05)
    assert process.pdf(1e12) == process.sf(1e12) == 0
    assert np.isnan([sizes.pmf(np.nan), sizes.cdf(np.nan), sizes.sf(np.nan)]).all()
    with pytest.raises(gc.InputError, match="lam"):
        BranchingProcess(1e-200, 1, 1, 1)


def test_the_closed_form_is_kendalls_integral_and_criticality_has_its_power_tail():
    process, y = BranchingProcess(*ROWS[1]), 0.2
    g = stats.gamma(y * 0.429**2 / 0.0123, scale=0.0123 / 0.429)
    kendall = integrate.quad(lambda x: x / y * g.pdf(y - x) * process.initial.pdf(x), 0, y)[0]
    assert process.pdf(y) == pytest.approx(kendall, rel=1e-7)
    assert BranchingProcess(1, 0.05, 0.002, 0.05).sf(100) == pytest.approx(
        0.05 * (2 / np.pi / 0.05 / 100) ** 0.5, rel=0.01
    )
    assert BranchingProcess(0, 2, 4, 1).sf(3) == pytest.approx(np.exp(-1.5))
    with pytest.raises(gc.InputError, match="var_offspring"):
        BranchingProcess(0.5, 1, 1, -0.1)


def test_the_sase_chain_against_its_matrix_exponential_and_its_paths():
    chain = SaseChain.parametric(
        20, 0.5, 0.3, 0.6, 0.05, beta=[60, 40, 30, 10], gamma=[6, 9, 99, 99]
    )
    assert chain.stop[2, 0] == pytest.approx((0.5 * (4 / 6) ** 4 + 0.05 + 0.6 * 0.975**4) / 2)
    assert chain.stop[16, 4] == pytest.approx((0.5**4 + 0.05 + 0.05) / 2)
    assert chain.move[3, 1, 2] == pytest.approx(6e-7 * 43**3 * 1.5 / 2.01)
    matrix = chain.transition_matrix().toarray()
    assert matrix.sum(axis=1) == pytest.approx(1)
    rates, start = (matrix - np.eye(len(matrix))) / 0.1, 2 * (5 * 3 + 1)
    for minutes in (0.3, 1.0):
        by_failures = linalg.expm(rates * minutes)[start].reshape(21, -1).sum(axis=1)
        assert chain.blackout_probability(minutes, 8, 3, 80) == pytest.approx(by_failures[8:].sum())
    random = np.random.default_rng(0)
    sizes = np.array([chain.sample_path(3, 80, random)[-1, 1] for _ in range(4000)], dtype=int)
    assert_agrees(chain.size(3, 80), sizes)
    assert chain.rho(8, 3, 80) == pytest.approx((sizes >= 8).mean(), abs=0.025)
    assert chain.severity(3, 80) == pytest.approx(sizes.mean() / 3 - 1, abs=0.08)


def test_theory_commands(cli):
    words = ["theory", "cascade", "--n", "1000", "--d", "0.001", "--p", "0.001"]
    assert cli(*words, "--json").json["pmf"][10] == to_its_digits("1.090170388e-2")
    assert "Mean 39.30321" in cli(*words).out
    words = ["theory", "sase", "--lines", "186", "--a", "0.5,0.1,0.6,0.1"]
    assert sum(cli(*words, "--json").json["pmf"]) == pytest.approx(1)
    assert "severity" in cli(*words).out
