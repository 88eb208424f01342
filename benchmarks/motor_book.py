"""Price the Australian motor book over five folds, beside scikit-learn's GLMs and boosting.

Usage: python benchmarks/motor_book.py

Every model sees log(1 + vehicle value), and the vehicle's age, its body and the driver's age as
categories. Nothing is tuned. The GLMs follow scikit-learn's example "Tweedie regression on
insurance claims": rates weighted by exposure, and a ridge of 1e-4. The Poisson and gamma pair
also sees the number of claims. Boosting gets the exposure as a feature. One more row gives
the regressor its log as a feature too, since here the size of a claim depends on it.

A premium is the expected amount of a held-out policy over its own exposure. Its Tweedie
deviance (power 1.5) is given for the amounts, and for the rates weighted by exposure. Times are
CPU seconds for one fold's fit from the data frame, as the median over the folds.
"""

import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from common import DATA, table
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import KFold
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skphase import AutoPHEstimator, PHRegressor

CATEGORIES = ["vehicle_age", "body", "driver_age"]
FEATURES = ["log_value", *CATEGORIES]
POWER = 1.5
LEVEL = 0.99
GLM = {"alpha": 1e-4, "max_iter": 1000}


def read_book():
    book = pd.read_csv(DATA / "australian_motor.csv")
    book["log_value"] = np.log1p(book["vehicle_value"])
    book["log_exposure"] = np.log(book["exposure"])
    return book.astype(dict.fromkeys(CATEGORIES, "category"))


def encoder():
    return make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore", sparse_output=False), CATEGORIES),
        (StandardScaler(), ["log_value"]),
    )


# Each of these fits a model, and returns a function that predicts premiums and quantiles.


def phase_type(train, features=FEATURES):
    model = PHRegressor(AutoPHEstimator(), share_effect=True, random_state=0)
    model.fit(train[features], train["amount"], exposure=train["exposure"])
    print(f"  {model.summary()['baseline'].iloc[0]}; masses at {model.share_values_}")

    def predict(test):
        laws = model.predict_distribution(test[features], exposure=test["exposure"])
        return laws.mean(), laws.ppf(LEVEL)

    return predict


def tweedie(train):
    columns = encoder().fit(train)
    model = TweedieRegressor(power=POWER, link="log", **GLM)
    rates = train["amount"] / train["exposure"]
    model.fit(columns.transform(train), rates, sample_weight=train["exposure"])
    return lambda test: (
        model.predict(columns.transform(test)) * test["exposure"],
        None,
    )


def poisson_gamma(train, solver="lbfgs"):
    columns = encoder()
    X = columns.fit_transform(train)
    frequency = PoissonRegressor(solver=solver, **GLM)
    frequency.fit(X, train["claims"] / train["exposure"], train["exposure"])
    claims = train[train["amount"] > 0]
    severity = GammaRegressor(solver=solver, **GLM)
    sizes = claims["amount"] / claims["claims"]
    severity.fit(X[train["amount"] > 0], sizes, claims["claims"])

    def predict(test):
        X = columns.transform(test)
        return frequency.predict(X) * severity.predict(X) * test["exposure"], None

    return predict


def boosting(train):
    columns = [*FEATURES, "exposure"]
    model = HistGradientBoostingRegressor(
        loss="quantile", quantile=LEVEL, random_state=0
    )
    model.fit(train[columns], train["amount"])
    return lambda test: (None, model.predict(test[columns]))


MODELS = {
    "PHRegressor": phase_type,
    "with log exposure as a feature": lambda train: phase_type(
        train, [*FEATURES, "log_exposure"]
    ),
    "Tweedie GLM": tweedie,
    "Poisson times gamma": poisson_gamma,
    "the same, by Newton": lambda train: poisson_gamma(train, "newton-cholesky"),
    "Gradient boosting": boosting,
}


def premium_figures(book, premiums):
    if np.isnan(premiums).all():
        return ["", "", ""]
    if not np.isfinite(premiums).all():
        return ["inf", "inf", "inf"]
    paid = book["amount"]
    years = book["exposure"]
    of_amounts = mean_tweedie_deviance(paid, premiums, power=POWER)
    of_rates = mean_tweedie_deviance(
        paid / years, premiums / years, sample_weight=years, power=POWER
    )
    return [
        f"{of_amounts:.3f}",
        f"{of_rates:.3f}",
        f"{premiums.sum() / paid.sum():.3f}",
    ]


def pinball_losses(book, quantiles):
    errors = book["amount"] - quantiles
    return np.maximum(LEVEL * errors, (LEVEL - 1) * errors)


def quantile_figures(book, quantiles, of_boosting):
    if np.isnan(quantiles).all():
        return ["", "", ""]
    losses = pinball_losses(book, quantiles)
    excess = losses - pinball_losses(book, of_boosting)
    return [
        f"{losses.mean():.2f}",
        f"{excess.mean():+.2f} ({excess.sem():.2f})",
        f"{np.mean(book['amount'] > quantiles):.2%}",
    ]


def main():
    warnings.simplefilter("always")
    book = read_book()
    held_out = defaultdict(lambda: np.full((2, len(book)), np.nan))
    seconds = defaultdict(list)
    for train, test in KFold(5, shuffle=True, random_state=0).split(book):
        for name, fit in MODELS.items():
            started = time.process_time()
            predict = fit(book.iloc[train])
            seconds[name].append(time.process_time() - started)
            for row, predicted in zip(
                held_out[name], predict(book.iloc[test]), strict=True
            ):
                row[test] = np.nan if predicted is None else predicted

    row = table(
        *("Model", "Deviance of amounts", "of rates", "Total over paid"),
        *(
            "Pinball loss at 99%",
            "over boosting (standard error)",
            "Above that quantile",
            "Seconds",
        ),
    )
    for name, (premiums, quantiles) in held_out.items():
        figures = premium_figures(book, premiums)
        figures += quantile_figures(book, quantiles, held_out["Gradient boosting"][1])
        row(name, *figures, f"{np.median(seconds[name]):.2f}")


if __name__ == "__main__":
    main()
