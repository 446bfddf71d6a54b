"""Derivatives beside differences and shares, and fits beside SciPy and statsmodels."""

import numpy as np
import statsmodels.api as sm
from scipy import optimize, special, stats

import spa_gen as sg
from benchmarks.contest import contest, error_against


def scores(rng, rows=20_000):
    model = sg.build("Compound(NegativeBinomial(n=r, mean=c), Gamma(shape=a, scale=b))")
    at = dict(zip("rcab", rng.uniform([1, 0.5, 0.5, 1], [9, 30, 4, 100], (rows, 4)).T, strict=True))
    y = at["c"] * at["a"] * at["b"] * rng.uniform(1.5, 4, rows)

    def differences(step=1e-4):
        def loglik(name, factor):
            return model.distribution(**at | {name: at[name] * factor}).loglik(y)

        return np.array([(loglik(k, 1 + step) - loglik(k, 1 - step)) / (2 * step) for k in at])

    def ours():
        found = model.distribution(**at).sensitivities("loglik", y)
        return [found[name] * at[name] for name in at]

    truth = (4 * differences(1e-3) - differences(2e-3)) / 3
    error = error_against(truth, relative=False)
    contest(f"Scores of {rows:,} rows", "2", ours, {"Central differences": differences}, error)


def book(title, text, at, size):
    """The sensitivity to a row's size, times that size, is the row's share."""
    model = sg.build(text)

    def shares():
        return model.distribution(**at).sum().contributions(0.995)

    def ours():
        return at[size] * model.distribution(**at).sum().sensitivities("tvar", 0.995)[size]

    contest(title, "1/3", ours, {"Its shares": shares}, error_against(shares()))


def books(rng, rows=5000):
    size, rate = rng.lognormal(10, 0.5, rows), rng.uniform(0.001, 0.01, rows)
    at = {"size": size, "rate": rate}
    claim = "Layer(Lognormal(mean=1, cv=3), limit=20)"
    book("5,000 policies, in 2 parameters", f"Compound(Poisson(rate), size*{claim})", at, "size")
    book("5,000 loans, in 2 parameters", "size*Bernoulli(rate)", at, "size")
    text = "Compound(Poisson(rate), size*Layer(Lognormal(mean=1, cv=cv), deductible=d, limit=top))"
    terms = {"cv": 3, "d": rng.uniform(0.1, 0.5, rows), "top": rng.uniform(10, 30, rows)}
    book("5,000 policies, in 5 parameters", text, at | terms, "size")


def claims(rng, rows=5000):
    low, top = rng.choice([1e4, 2.5e4], rows), rng.choice([2e5, 1e6], rows)
    scores = special.ndtri(rng.random(rows) * special.ndtr((10 - np.log(low)) / 1.5))
    losses, model = np.exp(10 - 1.5 * scores), sg.build("Lognormal(mu=mu, sigma=sigma)")
    paid, capped = np.minimum(losses, top), losses >= top

    def cost(values):
        law = stats.lognorm(values[1], scale=np.exp(values[0]))
        return law.logsf(low).mean() - np.where(capped, law.logsf(paid), law.logpdf(paid)).mean()

    def ours():
        fit = model.fit(paid, {"mu": 11, "sigma": 1}, truncated=low, censored=capped)
        return list(fit.parameters.values())

    exact = {"xatol": 1e-9, "fatol": 1e-15}
    truth = optimize.minimize(cost, [10, 1.5], method="Nelder-Mead", options=exact).x
    peers = {"BFGS on SciPy's lognormal": lambda: optimize.minimize(cost, [11, 1], tol=1e-7).x}
    contest(f"A lognormal for {rows:,} listed claims", "1", ours, peers, error_against(truth))


def regression(rng, rows=100_000):
    """Errors are against a GLM at the power that SpaGen finds, which has the same coefficients."""
    design = np.c_[np.ones(rows), rng.normal(size=(rows, 12)), rng.random((rows, 12)) < 0.2]
    means = np.exp(design @ np.r_[4, rng.normal(0, 0.15, 24)])
    model = sg.build("Tweedie(mean=mu, dispersion=phi, power=p)")
    y = model.distribution(mu=means, phi=10, p=1.5).rvs(rng=rng)

    def glm(power, **options):
        return sm.GLM(y, design, sm.families.Tweedie(var_power=power)).fit(**options).params

    truth = glm(model.fit(y, covariates={"mu": design}).parameters["p"], tol=1e-12)
    contest(
        f"A Tweedie regression of {rows:,} rows and 25 coefficients, with its power and dispersion",
        "0.5",
        lambda: model.fit(y, covariates={"mu": design}).coefficients["mu"],
        {"statsmodels' GLM, given the power": lambda: glm(1.5)},
        error_against(truth, relative=False),
    )


def run():
    for topic in (scores, books, claims, regression):
        topic(np.random.default_rng(0))
