# Writes tests/reference/bundled_*.csv. Run it from the root of the repository.
library(MASS)
library(sandwich)

tight <- glm.control(epsilon = 1e-13, maxit = 200)
bundled <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
freeze <- function(rows, name) {
  table <- do.call(rbind, rows)
  table[] <- lapply(table, function(x) if (is.double(x)) signif(x, 11) else x)
  write.csv(table, file.path("tests", "reference", name), row.names = FALSE, na = "")
}

# Log-linear models. Formulas are written so that R and patsy read them alike.
panel <- transform(bundled("canada_simulated"), count = migrants, year = factor(year))
occupations <- bundled("yamaguchi")
tables <- list(
  panel = panel,
  # Six years, as two spans of three, make a table with four axes.
  four_way = transform(
    subset(panel, as.integer(year) <= 6),
    span = factor((as.integer(year) - 1) %/% 3), step = factor((as.integer(year) - 1) %% 3)
  ),
  census = transform(bundled("canada_1971"), count = migrants),
  occupations = occupations,
  movers = subset(occupations, origin != destination)
)

loglinear <- function(terms, table) {
  data <- tables[[table]]
  design <- model.matrix(as.formula(paste("~", terms)), data)
  # At a tight tolerance glm misses aliased columns, so they are removed first.
  pivoted <- qr(design)
  design <- design[, pivoted$pivot[seq_len(pivoted$rank)], drop = FALSE]
  fit <- glm(data$count ~ 0 + design, family = poisson, control = glm.control(1e-10, 100))
  stopifnot(fit$converged)
  data.frame(
    table, terms, deviance = deviance(fit), df_resid = df.residual(fit),
    pearson_chi2 = sum(residuals(fit, "pearson")^2), llf = as.numeric(logLik(fit)), aic = AIC(fit)
  )
}

variants <- c(
  "year", "origin", "origin + year", "origin*year",
  "destination", "destination + year", "destination*year",
  "origin + destination", "origin + destination + year", "origin*year + destination",
  "origin + destination*year", "origin*year + destination*year",
  "origin*destination", "origin*destination + year", "origin*destination + origin*year",
  "origin*destination + destination*year", "origin*destination + origin*year + destination*year"
)
by_country <- c(
  "origin*country + destination*country",
  "origin*destination + origin*country + destination*country"
)
four_way <- c(
  "origin*destination + span*step",
  "origin*destination*span + origin*span*step + destination*span*step"
)
freeze(c(
  lapply(variants, loglinear, "panel"), lapply(four_way, loglinear, "four_way"),
  lapply(by_country, loglinear, "occupations"), lapply(by_country, loglinear, "movers"),
  lapply("origin + destination", loglinear, "census")
), "bundled_loglinear.csv")

# Gravity models. What migstats absorbs after the bar, R fits as dummies.
gravity <- function(table, formula, method, weighted) {
  data <- bundled(table)
  data$w <- if (weighted) rep_len(1:3, nrow(data)) else 1
  model <- as.formula(sub("|", "+", formula, fixed = TRUE))
  fit <- switch(method,
    poisson = glm(model, poisson, data, weights = w, control = glm.control(1e-12, 200)),
    gamma = glm(model, Gamma("log"), data, weights = w, control = tight),
    negbin = glm.nb(model, data, weights = w, control = glm.control(1e-11, 200)),
    ols = lm(update(model, log(.) ~ .), data, weights = w)
  )
  stopifnot(method == "ols" || fit$converged)
  slopes <- grep("^log", names(coef(fit)), value = TRUE)
  errors <- function(covariance) sqrt(diag(covariance)[slopes])
  canonical <- method %in% c("poisson", "ols")
  crust <- bread(fit)
  if (!canonical) {
    # Put the observed Hessian in place of the expected one, keeping the scale of bread().
    x <- model.matrix(fit)
    mu <- fitted(fit)
    ratio <- if (method == "gamma") fit$y / mu else (fit$theta + fit$y) / (fit$theta + mu)
    expected <- crossprod(x, x * fit$weights)
    crust <- solve(crossprod(x, x * fit$weights * ratio), expected %*% crust)
  }
  robust <- function(filling) errors(sandwich(fit, crust, filling))
  pearson <- sum(residuals(fit, "pearson")^2)
  data.frame(
    table, formula, method, weighted, term = slopes, estimate = coef(fit)[slopes],
    nonrobust = errors(vcov(fit)),
    quasi = errors(summary(fit)$cov.unscaled * pearson / df.residual(fit)),
    HC0 = robust(meatHC(fit, "HC0")), HC1 = robust(meatHC(fit, "HC1")),
    HC2 = if (canonical) robust(meatHC(fit, "HC2")) else NA,
    HC3 = if (canonical) robust(meatHC(fit, "HC3")) else NA,
    cluster = robust(meatCL(fit, data$origin, type = "HC0", cadjust = TRUE)),
    deviance = deviance(fit), df_resid = df.residual(fit),
    alpha = if (method == "negbin") 1 / fit$theta else NA
  )
}

models <- data.frame(
  table = c(rep("canada_1971", 3), "austria"),
  formula = c(
    "migrants ~ log(distance) + log(pop_origin) + log(pop_destination)",
    "migrants ~ log(distance) + offset(log(pop_origin)) | destination",
    "migrants ~ log(distance) | origin + destination",
    "flow ~ log(distance) + log(d_var) | origin"
  )
)
cases <- merge(models, expand.grid(
  method = c("poisson", "negbin", "gamma", "ols"), weighted = c(FALSE, TRUE),
  stringsAsFactors = FALSE
))
freeze(unname(do.call(Map, c(gravity, cases))), "bundled_gravity.csv")
