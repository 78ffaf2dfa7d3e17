"""The two prediction papers' coverage tables, through altmodels, with `calibrated` beside them.

    python benchmarks/prediction_tables.py [--tests 4000] [--calibrated 300] [--only rayleigh]

Printed values, in brackets, are from Tables 3 and 4 of Jayawardhana and Samaranayake,
Predictive Density Estimation in Accelerated Life Testing for Lognormal Life Distributions, and
Table 1 of Jayawardhana and Song, Lower Prediction and Tolerance Bounds in Accelerated Life
Testing for the Rayleigh Distribution.

Each cell's tests are drawn and fitted in batches by the package's engine. The Rayleigh bounds
are pivots, so one calibration serves a whole cell. The lognormal's, whose sigma depends on
stress, are not, and each of the first --calibrated tests is calibrated on its own.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd

import altmodels as alt
from altmodels.inference import prediction
from altmodels.inference.calibration import Simulator
from altmodels.protocols.likelihood import Fit
from altmodels.simulation import engine

# alpha_1, V_L, n: thousandths for p = 0.1, 0.05, 0.9 and 0.95, each plain and adjusted.
LOGNORMAL = """
-0.3 0.125 10  878 923 929 963 879 924 930 964
-0.3 0.125 20  890 917 940 961 891 916 941 961
-0.3 0.125 30  893 913 944 958 893 913 943 958
-0.3 0.125 40  895 911 945 957 895 911 945 957
-0.3 0.75 10  895 932 937 966 901 937 941 969
-0.3 0.75 20  896 918 938 955 898 920 939 956
-0.3 0.75 30  895 911 937 950 893 909 935 948
-0.3 0.75 40  896 909 938 948 894 908 937 948
-0.15 0.125 10  878 923 929 963 879 925 930 964
-0.15 0.125 20  890 917 940 961 891 918 941 961
-0.15 0.125 30  893 913 944 958 893 913 943 958
-0.15 0.125 40  895 911 945 957 895 911 945 957
-0.15 0.75 10  899 935 940 969 903 940 944 972
-0.15 0.75 20  899 921 941 958 901 923 942 959
-0.15 0.75 30  897 914 940 953 896 912 938 951
-0.15 0.75 40  898 912 941 951 897 911 940 951
0 0.125 10  878 923 929 963 879 925 930 964
0 0.125 20  890 917 940 961 891 918 941 961
0 0.125 30  893 913 944 958 893 913 943 958
0 0.125 40  895 912 945 958 895 912 945 958
0 0.75 10  899 938 943 971 906 942 947 974
0 0.75 20  901 924 944 961 904 926 945 961
0 0.75 30  900 917 943 956 898 915 941 954
0 0.75 40  901 915 944 954 899 913 943 953
"""
# V_L, V_H, n, r: thousandths for p = 0.1, 0.05 and 0.01, each plain and adjusted.
RAYLEIGH = """
1.125 2 10 5  866 901 929 948 985 989
1.125 2 10 8  878 899 937 948 987 989
1.125 2 10 10  883 900 940 949 988 990
1.125 2 20 10  882 900 940 949 988 990
1.125 2 20 16  890 902 944 951 989 990
1.125 2 20 20  891 901 945 950 989 990
1.125 2 50 25  894 901 947 950 989 990
1.125 2 50 40  896 900 948 950 990 990
1.125 2 50 50  897 899 948 950 990 990
1.125 3 10 5  869 905 931 951 986 990
1.125 3 10 8  883 905 940 952 988 990
1.125 3 10 10  888 905 943 952 988 990
1.125 3 20 10  885 904 941 952 988 990
1.125 3 20 16  891 902 945 951 989 990
1.125 3 20 20  893 903 946 951 989 990
1.125 3 50 25  895 903 947 951 989 990
1.125 3 50 40  897 901 948 950 990 990
1.125 3 50 50  897 901 948 950 990 990
1.375 3 10 5  846 878 914 933 980 985
1.375 3 10 8  863 887 927 941 985 988
1.375 3 10 10  872 892 933 944 986 988
1.375 3 20 10  872 891 933 944 986 988
1.375 3 20 16  882 895 939 947 988 989
1.375 3 20 20  886 896 942 948 988 989
1.375 3 50 25  890 897 945 948 989 990
1.375 3 50 40  893 898 946 949 989 990
1.375 3 50 50  895 899 947 949 989 990
1.375 4 10 5  857 893 922 943 983 988
1.375 4 10 8  872 896 933 946 986 989
1.375 4 10 10  879 897 938 947 987 989
1.375 4 20 10  875 896 936 947 987 989
1.375 4 20 16  887 898 943 949 988 990
1.375 4 20 20  890 898 944 949 989 990
1.375 4 50 25  891 900 945 950 989 990
1.375 4 50 40  895 899 947 949 989 990
1.375 4 50 50  896 899 948 949 990 990
1.5 3 10 5  829 864 899 923 975 982
1.5 3 10 8  854 876 921 933 983 986
1.5 3 10 10  859 880 925 937 984 987
1.5 3 20 10  863 880 927 937 984 987
1.5 3 20 16  878 888 937 942 987 988
1.5 3 20 20  879 892 938 945 987 989
1.5 3 50 25  884 893 941 946 988 989
1.5 3 50 40  891 894 945 947 989 989
1.5 3 50 50  893 896 946 948 989 989
1.5 4 10 5  844 878 913 934 980 985
1.5 4 10 8  869 891 931 943 986 988
1.5 4 10 10  873 890 934 944 986 988
1.5 4 20 10  873 890 934 943 986 988
1.5 4 20 16  884 894 941 946 988 989
1.5 4 20 20  886 897 942 948 988 989
1.5 4 50 25  888 897 943 948 989 989
1.5 4 50 40  893 898 946 949 989 990
1.5 4 50 50  894 898 947 949 989 990
2 4 10 5  787 825 863 889 959 966
2 4 10 8  824 848 897 911 975 978
2 4 10 10  831 850 904 916 978 981
2 4 20 10  833 856 906 919 978 981
2 4 20 16  857 872 923 932 983 986
2 4 20 20  866 873 929 933 985 986
2 4 50 25  872 880 934 938 986 987
2 4 50 40  883 888 941 943 988 988
2 4 50 50  885 891 942 945 988 989
2 5 10 5  805 846 879 909 966 976
2 5 10 8  836 868 908 927 979 984
2 5 10 10  851 870 919 930 982 985
2 5 20 10  853 870 919 930 982 985
2 5 20 16  868 882 931 938 986 987
2 5 20 20  876 884 936 940 987 988
2 5 50 25  878 886 937 942 987 988
2 5 50 40  887 893 943 946 988 989
2 5 50 50  891 894 945 946 989 989
"""


def study(res, truth, use, p, tests, calibrated):
    """Coverage by test, p and method (mlpd, adjusted, calibrated), under the design of `res`."""
    truth, scheme = res.model._working(truth), res._simulator().experiment
    condition = res._parameterized.life(res._parameterized.read_at(use))
    standard = condition.paper.standard
    drawn = scheme.draw(truth, (1,), tests)
    ends = engine.refit(scheme.likelihood(drawn), truth, tests)
    assert ends.found.all()
    z, law = np.full((tests, p.size, 3), np.nan), None
    for b in range(tests):
        if b == 0 or not scheme.pivotal:
            fitted = Fit(scheme.likelihood(drawn, b), ends.params[b])
            closed = [condition.closed_form_prediction(fitted, a).ppf(p) for a in (False, True)]
            law = np.nan
            if b < calibrated:
                settings = engine.Settings(20_000 if scheme.pivotal else 199, (2, b))
                simulator = Simulator(fitted, lambda: scheme, settings, quiet=True)
                law = prediction.predictive_distributions(simulator, condition, "calibrated")[
                    0
                ].ppf(p)
        z[b, :, 0], z[b, :, 1], z[b, :, 2] = *closed, law
    mu, true_mu = (condition.percentile(x, 0.0)[0] for x in (ends.params, truth[None]))
    y = mu[..., None] + condition.sigma(ends.params)[..., None] * z
    below = standard.cdf((y - true_mu) / condition.sigma(truth[None]))
    return np.where(p[:, None] < 0.5, 1 - below, below)


def lognormal(slope, low, n, tests, calibrated):
    data = pd.DataFrame({"v": np.repeat([low, 1], n), "t": np.tile(np.arange(n) + 1, 2)})
    res = alt.ALTModel.from_formula("t ~ v", data, "lognormal", sigma_formula="v").fit()
    p = np.array([0.1, 0.05, 0.9, 0.95])
    return study(res, [1, -0.4, -3.5, slope], {"v": 0}, p, tests, calibrated)


def rayleigh(low, high, n, r, tests, calibrated):
    cells = np.repeat([[low, high], [high, low], [high, high]], n, axis=0)
    data = pd.DataFrame(cells, columns=["a", "b"]).assign(rank=np.tile(np.arange(n) + 1, 3))
    data["t"] = np.minimum(data["rank"], r) / (data["a"] * data["b"])
    formula = f"Surv(t, rank <= {r}) ~ inverse_power(a) + inverse_power(b)"
    res = alt.ALTModel.from_formula(formula, data, "rayleigh").fit()
    p = np.array([0.1, 0.05, 0.01])
    return study(res, [np.log(2) / 2, 1.5, 1.5], {"a": 1, "b": 1}, p, 5 * tests, 1)


def table(title, text, run, keys, nominal, args):
    rows = np.loadtxt(text.strip().splitlines())
    cells = [(*row[:2], *row[2:keys].astype(int)) for row in rows]
    jobs = (joblib.delayed(run)(*cell, args.tests, args.calibrated) for cell in cells)
    print(f"\n{title}; for nominal {nominal}: mlpd [printed], adjusted [printed], calibrated")
    gaps, misses, errors, means = [], [], [], []
    for cell, row, scores in zip(cells, rows, joblib.Parallel(args.jobs)(jobs)):
        mean, printed = np.nanmean(scores, axis=0), row[keys:].reshape(-1, 2) / 1000
        parts = (
            f"{m[0]:.3f} [{q[0]:.3f}] {m[1]:.3f} [{q[1]:.3f}] {m[2]:.3f}"
            for m, q in zip(mean, printed)
        )
        print("".join(f"{value:6g}" for value in cell), " | ".join(parts), sep="  ")
        calibrated = scores[np.isfinite(scores[:, 0, 2]), :, 2]
        gaps.append(np.abs(mean[:, :2] - printed))
        misses.append(np.abs(mean[:, 2] - nominal))
        errors.append(calibrated.std(axis=0) / np.sqrt(len(calibrated)))
        means.append(mean[:, 2])
    print(f"Gap to the printed values: median {np.median(gaps):.4f}, largest {np.max(gaps):.4f}.")
    print(
        f"Calibrated: mean {np.mean(means, axis=0).round(3)}, largest miss {np.max(misses):.4f}, "
        f"largest standard error {np.max(errors):.4f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=4000, help="five times as many for Rayleigh")
    parser.add_argument("--calibrated", type=int, default=300)
    parser.add_argument("--only", nargs="+", default=["lognormal", "rayleigh"])
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", alt.ALTWarning)
    if "rayleigh" in args.only:
        table("Rayleigh: V_L, V_H, n, r", RAYLEIGH, rayleigh, 4, [0.9, 0.95, 0.99], args)
    if "lognormal" in args.only:
        table("Lognormal: alpha_1, V_L, n", LOGNORMAL, lognormal, 3, [0.9, 0.95] * 2, args)


if __name__ == "__main__":
    main()
