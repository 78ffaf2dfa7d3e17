"""Do the bands of OrderedHazardModel hold their level, and how near are its estimates?

    python benchmarks/nonparametric.py [STUDY ...] [--tests 1000] [--n-sim 500]

The studies are "default", "tested", "scaling", "large", "check" and "speed"; by default all are
run. Log life is linear in volts, and 85% survive 800 hours at the use stress of 10 volts. All
bands are 90%. The exit status is 1 if a target is missed.
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

import altmodels as alt

USE, EDGES, SLOPE = {"volts": 10}, np.linspace(0, 800, 9), -0.05


class TwoHumps:
    """Log life with 30% of the units in an early hump, five standard deviations from the rest."""

    def cdf(self, e):
        return 0.3 * stats.norm.cdf(e, -1.5, 0.3) + 0.7 * stats.norm.cdf(e, 0, 0.3)

    def ppf(self, p):
        return optimize.brentq(lambda e: self.cdf(e) - p, -9, 9)

    def rvs(self, size, random_state):
        return random_state.normal(-1.5 * (random_state.random(size) < 0.3), 0.3)


TRUTHS = {
    "Weibull": stats.gumbel_l(0, 1 / 1.5),
    "lognormal": stats.norm(0, 0.8),
    "two humps": TwoHumps(),
}


@dataclass
class Design:
    volts: tuple = (20, 30, 40, 50)
    shares: tuple = (0.1, 0.2, 0.3, 0.4)
    second_stress: bool = False


DESIGNS = {
    "rising": Design(),
    "equal": Design((20, 35, 50), (1 / 3,) * 3),
    "two stresses": Design(shares=(0.25,) * 4, second_stress=True),
    "close": Design((30, 31, 32, 33), (0.25,) * 4),
}


def mu(truth, volts):
    return np.log(EDGES[-1]) - TRUTHS[truth].ppf(0.15) + SLOPE * (volts - USE["volts"])


def true_survival(truth, volts):
    return 1 - TRUTHS[truth].cdf(np.log(EDGES[1:]) - mu(truth, volts))


def simulated(rng, truth, units, design=DESIGNS["rising"], widening=0.0, bend=0.0):
    """A model of one simulated test. `widening` and `bend` break time scaling's assumption."""
    sizes = np.round(np.array(design.shares) * units).astype(int)
    volts, stop = np.repeat(design.volts, sizes), EDGES[-1]
    damp = np.arange(volts.size) % 2 * design.second_stress
    along = (volts - 35) / 15
    e = TRUTHS[truth].rvs(size=volts.size, random_state=rng) * np.exp(widening * along)
    life = np.exp(mu(truth, volts) - 0.5 * damp + bend * along**2 + e)
    data = {"volts": volts, "hours": np.minimum(life, stop), "failed": life <= stop}
    formula = "Surv(hours, failed) ~ volts" + " + damp" * design.second_stress
    data |= {"damp": damp} if design.second_stress else {}
    return alt.OrderedHazardModel.from_formula(formula, data, EDGES)


def covered(answer, truth):
    return ((answer["lower"] <= truth) & (truth <= answer["upper"])).to_numpy()


def shown(title, rows, tests):
    frame = pd.DataFrame(rows.values(), rows.keys())
    print(f"\n{title} ({tests} tests; a coverage of 0.9 has standard error {0.3 / tests**0.5:.3f})")
    print(frame.round(3).to_string(na_rep=""), flush=True)
    return frame


def default(args):
    """Survival at use, at 800 hours, by the default and by pooling from the same data."""
    frames = {}
    for units, tests in ((150, args.tests // 2), (60_000, args.tests // 10)):
        rows = {}
        for truth in ("Weibull", "lognormal"):
            rng, at_use, runs = np.random.default_rng(units), true_survival(truth, 10), []
            for _ in range(tests):
                model = simulated(rng, truth, units)
                fit = model.fit()
                answer, pooled = fit.survival(USE, 0.1), model.fit("pooling").survival(USE)
                errors = [each["estimate"].iloc[-1] - at_use[-1] for each in (answer, pooled)]
                runs.append([*errors, covered(answer, at_use)[-1], fit.lack_of_fit.pvalue < 0.01])
            runs = np.array(runs, dtype=float)
            rows[truth] = dict(zip(["bias", "pooling bias", "covers", "misfit"], runs.mean(axis=0)))
            rows[truth]["rmse"] = np.sqrt(np.mean(runs[:, 0] ** 2))
        frames[units] = shown(f"Survival at use, {units:,} units", rows, tests)
    large = frames[60_000]
    return {
        "default: error under 0.01 with 60,000 units": large["rmse"]["Weibull"] < 0.01,
        "default: covers 0.85 at use with 150": frames[150]["covers"]["Weibull"] >= 0.85,
        "default: lack of fit fires under a lognormal": large["misfit"]["lognormal"] == 1,
    }


def large(args):
    """Time scaling's error in survival at use, at 800 hours, with 20,000 units."""
    rows, tests, rng = {}, max(args.tests // 200, 2), np.random.default_rng(5)
    for truth in TRUTHS:
        fits = (simulated(rng, truth, 20_000).fit("time-scaling", 100) for _ in range(tests))
        errors = np.array([fit.survival(USE, time=800)["estimate"][0] - 0.85 for fit in fits])
        rows[truth] = {"bias": errors.mean(), "se": stats.sem(errors), "largest": max(abs(errors))}
    frame = shown("Time scaling, 20,000 units", rows, tests)
    return {"time scaling: right under every truth": (frame["bias"].abs() < 0.01).all()}


def tested(args):
    """The default's bands at each tested level and edge, with 150 units."""
    cases = [(truth, "rising") for truth in TRUTHS]
    rows, tests = {}, args.tests * 3 // 10
    for truth, name in [*cases, ("Weibull", "close")]:
        rng, design, hits, widths = np.random.default_rng(1), DESIGNS[name], [], []
        true = np.concatenate([true_survival(truth, volts) for volts in design.volts])
        for _ in range(tests):
            answer = simulated(rng, truth, 150, design).fit(n_sim=args.n_sim).survival(alpha=0.1)
            hits.append(covered(answer, true))
            widths.append(np.mean(answer["upper"] - answer["lower"]))
        cover = np.mean(hits, axis=0).reshape(len(design.volts), -1)
        rows[truth, name] = {f"least, level {j + 1}": c.min() for j, c in enumerate(cover)}
        rows[truth, name] |= {"mean": cover.mean(), "mean width": np.mean(widths)}
    frame = shown("The default at tested levels", rows, tests)
    return {"default: covers 0.85 at every level": frame.filter(like="least").values.min() >= 0.85}


def scaling(args):
    """Time scaling's bands, and how often its check rejects a true model at 5%."""
    shares = {60: 1, 150: 0.5, 500: 0.25}
    cases = [(t, units, "rising", share) for units, share in shares.items() for t in TRUTHS]
    cases += [("two humps", 60, "two stresses", 0.2), ("lognormal", 21, "equal", 0.2)]
    rows, p = {}, [0.1, 0.5]
    for number, (truth, units, name, share) in enumerate(cases):
        rng, runs, tests = np.random.default_rng([2, number]), [], round(share * args.tests)
        use = USE | {"damp": 0} if DESIGNS[name].second_stress else USE
        errors = np.array([TRUTHS[truth].ppf(fraction) for fraction in p])
        true = np.exp(np.r_[mu(truth, 10) + errors, mu(truth, 40) + errors])
        for seed in range(tests):
            try:
                fit = simulated(rng, truth, units, DESIGNS[name]).fit(
                    "time-scaling", args.n_sim, seed
                )
            except ValueError:
                continue
            lower, upper = fit.conf_int(0.1).loc["volts"]
            hits = [*covered(fit.percentiles(p, use | {"volts": [10, 40]}, 0.1), true)]
            hits += [*covered(fit.survival(use, 0.1), true_survival(truth, 10))[[1, -1]]]
            runs.append([*hits, lower <= SLOPE <= upper, fit.lack_of_fit.pvalue < 0.05])
        names = ["B10", "median", "B10, 40 V", "median, 40 V", "S(200)", "S(800)", "slope", "check"]
        rows[truth, units, name] = dict(zip(names, np.mean(runs, axis=0)))
        rows[truth, units, name] |= {"tests": tests, "refused": tests - len(runs)}
    frame = shown("Time scaling", rows, args.tests)[["B10", "median", "S(800)"]]
    cover = frame.xs("rising", level=2).values
    return {"time scaling: covers 0.87 to 0.94": cover.min() >= 0.87 and cover.max() <= 0.94}


def check(args):
    """How often time scaling's check finds a false assumption, at 5%."""
    faults = {"spread doubles over the levels": {"widening": 0.35}, "bend of 0.5": {"bend": 0.5}}
    rows, tests, rng = {}, args.tests // 20, np.random.default_rng(3)
    for name, fault in faults.items():
        rows[name] = {}
        for units in (150, 500):
            models = (simulated(rng, "lognormal", units, **fault) for _ in range(tests))
            found = [m.fit("time-scaling", args.n_sim).lack_of_fit.pvalue < 0.05 for m in models]
            rows[name][f"{units} units"] = np.mean(found)
    return {
        "time scaling: the check has power": shown("Power", rows, tests).values[:, 1].min() > 0.5
    }


def speed(args):
    """Seconds of CPU for a fit and B10 with its band, with the default n_sim."""
    seconds = {}
    for units, name in ((60, "rising"), (20_000, "rising"), (20_000, "two stresses")):
        model = simulated(np.random.default_rng(4), "lognormal", units, DESIGNS[name])
        start = time.process_time()
        model.fit("time-scaling").percentiles(0.1, USE | {"damp": 0})
        seconds[units, name] = time.process_time() - start
        print(f"Time scaling, {units:,} units, {name}: {seconds[units, name]:.1f} s")
    return {"time scaling: 20,000 units in under 10 s": max(seconds.values()) < 10}


def main():
    studies = {study.__name__: study for study in (default, tested, scaling, large, check, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--tests", type=int, default=1000, help="tests in the longest rows")
    parser.add_argument("--n-sim", type=int, default=500, help="draws behind each band")
    args, targets = parser.parse_args(), {}
    warnings.simplefilter("ignore", alt.ALTWarning)
    for name in args.studies or studies:
        targets |= studies[name](args)
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return int(not all(targets.values()))


if __name__ == "__main__":
    raise SystemExit(main())
