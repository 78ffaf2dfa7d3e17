"""Draw docs/_static/probability.png, the picture in the manual and the README."""

from pathlib import Path

from PIL import Image

import altmodels as alt

PATH = Path(__file__).parent.parent / "docs" / "_static" / "probability.png"

if __name__ == "__main__":
    data, formula = alt.datasets.load("motorettes"), "Surv(hours, failed) ~ arrhenius(celsius)"
    res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    figure = res.plot_probability(at={"celsius": 130}).figure
    figure.set_size_inches(8, 4.4)
    figure.savefig(PATH, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(PATH).convert("RGB").quantize(256).save(PATH, optimize=True)
