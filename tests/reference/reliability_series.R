# Writes reliability_series.json: Rscript reliability_series.R
# Two simulated series, each fitted by conditional least squares, with forecasts.
set.seed(1)
n <- 60
dose <- round(rnorm(n + 3), 2)
past <- dose[1:n]
future <- dose[n + 1:3]
y <- round(2 + 0.8 * past + as.numeric(arima.sim(list(ar = c(0.5, 0.2)), n)), 2)
x <- round(1 + 0.3 * past + as.numeric(arima.sim(list(ar = 0.4), n)), 2)

errors <- function(v) {
  fit <- arima(v, c(2, 0, 0), xreg = past, method = "CSS", optim.control = list(reltol = 1e-15))
  ahead <- predict(fit, 3, newxreg = future)
  list(coef = unname(coef(fit)[c(3, 4, 1, 2)]), sigma2 = fit$sigma2,
       mean = as.numeric(ahead$pred), se = as.numeric(ahead$se))
}
lags <- function(v) {
  fit <- summary(lm(v[3:n] ~ past[3:n] + v[2:(n - 1)] + v[1:(n - 2)]))
  list(coef = unname(fit$coefficients[, 1]), se = unname(fit$coefficients[, 2]), sigma = fit$sigma)
}
jsonlite::write_json(
  list(dose = past, future = future, y = y, x = x,
       errors = list(y = errors(y), x = errors(x)), lags = list(y = lags(y), x = lags(x))),
  "reliability_series.json", digits = NA, auto_unbox = TRUE, pretty = TRUE
)
