"""Choose the number of phases for the Danish fire losses by cross-validation."""

from sklearn.model_selection import GridSearchCV, KFold

from skphase import PHEstimator
from skphase.datasets import load_danish_fire

losses = load_danish_fire()  # in millions of kroner, reported from 1 million up
search = GridSearchCV(
    PHEstimator(loc=1.0, random_state=0),
    {"n_phases": [1, 2, 3, 4, 5, 6]},
    cv=KFold(5, shuffle=True, random_state=0),
).fit(losses)

print("phases  held-out mean log-likelihood")
results = search.cv_results_
for params, score in zip(results["params"], results["mean_test_score"], strict=True):
    print(f"{params['n_phases']:6d}  {score:.4f}")

law = search.best_estimator_.distribution_
print(f"\nBest: {law.n_phases} phases, with mean {law.mean():.2f},")
print(
    f"99.5% quantile {law.ppf(0.995):.1f} and shortfall {law.expected_shortfall(0.995):.1f}."
)
