# Writes survreg.csv, the figures of R's survival package for the bundled data sets.
# From the project's folder: Rscript tests/promises/survreg.R
library(survival)
sets <- list(
  motorettes = list(Surv(hours, failed) ~ I(11604.518 / (celsius + 273.15)), list(celsius = 130)),
  oled = list(Surv(hours) ~ I(-log(milliamps)), list(milliamps = 3.2)),
  insulating_fluid = list(Surv(minutes) ~ I(-log(kv)), list(kv = 20)),
  capacitors = list(
    Surv(hours, failed) ~ I(11604.518 / (celsius + 273.15)) + I(-log(volts)),
    list(celsius = 150, volts = 100)
  )
)
dists <- c(
  weibull = "weibull", lognormal = "lognormal", loglogistic = "loglogistic",
  exponential = "exponential", rayleigh = "rayleigh", normal = "gaussian",
  logistic = "logistic", sev = "extreme"
)
joined <- function(x) paste(signif(x, 10), collapse = " ")
rows <- list()
for (name in names(sets)) for (dist in names(dists)) {
  data <- read.csv(sprintf("altmodels/datasets/%s.csv", name))
  control <- survreg.control(maxiter = 500, rel.tolerance = 1e-13)
  fit <- survreg(sets[[name]][[1]], data, dist = dists[[dist]], control = control)
  b10 <- predict(fit, as.data.frame(sets[[name]][[2]]), "uquantile", p = 0.1, se.fit = TRUE)
  free <- !dist %in% c("exponential", "rayleigh")
  rows[[length(rows) + 1]] <- data.frame(
    data = name, dist = dist, llf = joined(fit$loglik[2]),
    params = joined(c(coef(fit), if (free) log(fit$scale))), bse = joined(sqrt(diag(vcov(fit)))),
    b10 = joined(b10$fit + c(0, -1, 1) * qnorm(0.975) * b10$se.fit)
  )
}
write.csv(do.call(rbind, rows), "tests/promises/survreg.csv", row.names = FALSE, quote = FALSE)
