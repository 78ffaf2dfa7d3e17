"""Record what a release promises: its signatures, and the answers of the files that it saved.

With that release on the path, ``python tests/promises/record.py`` writes released.json.
tests/test_promises.py asks today's code the same questions, through the same functions.
"""

import contextlib
import inspect
import io
import json
import re
import warnings
from pathlib import Path

import numpy as np

import altmodels as alt
from altmodels.cli import main

HERE = Path(__file__).parent
SAVED = HERE.parent / "models" / "saved"
STEP = alt.Profile.steps([0, 5], [293, 353])
# For each saved file: a use condition, and the stresses and the length of a plan.
QUESTIONS = {
    "v1_constant": ({"celsius": 130}, [{"celsius": 160}, {"celsius": 220}], 8000),
    "v1_exposure": ({"kelvin": 293}, [{"kelvin": STEP}], 6),
    "v1_ordered": ({"kv": 28}, None, None),
    "v1_counts": ({"kv": 22}, [{"kv": kv} for kv in (20, 24, 28, 33, 36, 40)], 900),
    "v1_counted_steps": ({"kv": 15}, [{"kv": 20}, {"kv": 40}], 700),
    "v1_options": (
        {"kv (rms)": 18, "lot": "b"},
        [{"kv (rms)": kv, "lot": lot} for kv in (20, 40) for lot in "abc"],
        900,
    ),
}
# Set on instances by statsmodels' classes, so that no class of ours shows them.
MODEL = ["dist", "formula", "sigma_formula", "nobs", "df_model", "df_resid", "exog_names"]
MODEL += ["endog", "exog", "k_extra"]
RESULTS = ["model", "nobs", "df_model", "df_resid", "mle_retvals", "use_t"]


def examples():
    """An object of each kind that a user can hold."""
    res, ordered = (alt.load(SAVED / f"{name}.json") for name in ("v1_constant", "v1_ordered"))
    use = {"celsius": 130}
    plan = alt.Plan([alt.Group({"celsius": t}, 20, 8000) for t in (160, 220)])
    return {
        "ALTModel": res.model,
        "CumulativeExposureModel": alt.load(SAVED / "v1_exposure.json").model,
        "ALTResults": res,
        "LifeModel": res.life_model,
        "OrderedHazardModel": ordered.model,
        "OrderedHazardResults": ordered,
        "Profile": STEP,
        "Plan": plan,
        "Group": plan.groups[0],
        "PlanEvaluation": res.evaluate_plan(plan, 0.1, use),
        "PlanSimulation": res.simulate_plan(plan, 0.1, use, n_sim=100),
        "datasets.describe()": alt.datasets.describe("motorettes"),
    }


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """The parameters of each public function and method; None for an attribute."""
    found = {}
    made_by_users = ["ALTModel", "CumulativeExposureModel", "LifeModel", "Profile", "Plan", "Group"]
    for name in alt.__all__:
        value = getattr(alt, name)
        found[name] = (
            parameters(value) if inspect.isfunction(value) or name in made_by_users else None
        )
    for name in ("load", "describe", "names"):
        found[f"datasets.{name}"] = parameters(getattr(alt.datasets, name))
    for owner, example in examples().items():
        ours = [c for c in type(example).__mro__ if c.__module__.startswith("altmodels")]
        own = {"ALTModel": MODEL, "CumulativeExposureModel": MODEL, "ALTResults": RESULTS}
        names = {name for c in ours for name in vars(c)}
        for name in sorted(names | set(own.get(owner, getattr(example, "__dict__", ())))):
            if not name.startswith("_"):
                is_method = inspect.isroutine(getattr(example, name))
                found[f"{owner}:{name}"] = parameters(getattr(example, name)) if is_method else None
    return found


def command(*arguments):
    """What the command prints."""
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
        assert main(list(arguments)) == 0
    return out.getvalue()


def flags():
    return sorted(set(re.findall(r"(?<![\w-])--[a-z]+", command("--help"))))


def answers(name):
    """The numbers that a saved fit gives."""
    res, (at, stresses, stop) = alt.load(SAVED / f"{name}.json"), QUESTIONS[name]
    bounds = ["estimate", "lower", "upper"]
    if stresses is None:
        found = {"hazards": res.hazards, "survival": res.survival(at)[bounds]}
    else:
        plan = alt.Plan([alt.Group(stress, 20, stop) for stress in stresses])
        found = {"params": res.params, "bse": res.bse, "llf": res.llf, "aic": res.aic}
        found["plan variance"] = res.evaluate_plan(plan, 0.1, at).variance
        median = res.predict(at).iloc[0]
        for method in ("wald", "likelihood"):
            found[f"{method} percentiles"] = res.percentiles([0.01, 0.5], at, method=method)[bounds]
            found[f"{method} mean"] = res.mean_life(at, method=method)[bounds]
            chance = res.failure_probability(median / 2, at, method=method)
            found[f"{method} probability"] = chance[bounds]
    return {key: np.ravel(np.asarray(value, dtype=float)).tolist() for key, value in found.items()}


def lines(entries):
    return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in entries)


if __name__ == "__main__":
    warnings.simplefilter("error", alt.ALTWarning)
    numbers = [(f"{n}: {key}", value) for n in QUESTIONS for key, value in answers(n).items()]
    (HERE / "released.json").write_text(
        f'{{"flags": {json.dumps(flags())},\n"interface": {{\n{lines(interface().items())}\n}},\n'
        f'"answers": {{\n{lines(numbers)}\n}}}}\n'
    )
