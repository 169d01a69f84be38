# Writes calibration.json. Run it from this folder: Rscript calibration.R
# infert (Trichopoulos et al. 1976) is from R's datasets package; the other data are simulated here.
library(survival)
library(lme4)

conditional <- function(formula, data) {
  fit <- clogit(formula, data, method = "exact", eps = 1e-11)
  list(data = data, params = unname(coef(fit)), cov = unname(vcov(fit)), llf = fit$loglik[2])
}

set.seed(1)
cases <- c(sample(1:5, 39, TRUE), 12)
controls <- c(sample(1:5, 39, TRUE), 25)
mixed <- data.frame(
  set = rep(seq_along(cases), cases + controls),
  case = unlist(Map(function(n, m) rep(1:0, c(n, m)), cases, controls))
)
mixed$x <- round(rnorm(nrow(mixed), 0.6 * mixed$case), 2)
mixed$z <- rbinom(nrow(mixed), 1, 0.4)
mixed$g <- sample(c("a", "b", "c"), nrow(mixed), TRUE)

# With no variance in the slopes the measurement model is a linear mixed model. lme4 has one
# residual variance, so the three laboratories' further error is a random effect for each value,
# except in the laboratory whose error is smallest.
n <- 150
assays <- data.frame(study = rep(1:2, each = n / 2), w = round(rnorm(n, 0, 1.4), 2))
level <- 2 + assays$study + 0.8 * assays$w + rnorm(n)
assays$h <- round(level + c(-0.6, 0.1)[assays$study] + rnorm(n, 0, c(0.5, 0.9)[assays$study]), 2)
assays$h_ref <- ifelse(seq_len(n) %% 3 > 0, round(level + 0.5 + rnorm(n, 0, 0.9), 2), NA)
long <- na.omit(with(assays, data.frame(
  person = seq_len(n), study = factor(study), w = w, lab = c(study, rep(0, n)), value = c(h, h_ref)
)))
long <- transform(long, row = seq_along(value), lab0 = 1 * (lab == 0), lab2 = 1 * (lab == 2))
measurement <- function(reml) {
  fit <- lmer(
    value ~ 0 + study + w + (1 | person) + (1 | lab) + (0 + lab0 | row) + (0 + lab2 | row), long,
    REML = reml, control = lmerControl(
      "bobyqa", check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
      optCtrl = list(rhoend = 1e-10)
    )
  )
  v <- as.data.frame(VarCorr(fit))
  of <- function(name) v$vcov[v$grp == name | v$var1 %in% name]
  list(
    fixed = unname(fixef(fit)), std_err = unname(sqrt(diag(as.matrix(vcov(fit))))),
    xi = ranef(fit, condVar = FALSE)$lab[, 1],
    variances = c(of("person"), of("Residual") + c(of("lab0"), 0, of("lab2")), of("lab"))
  )
}

jsonlite::write_json(list(
  versions = c(R.version.string, paste("survival", packageVersion("survival")),
               paste("lme4", packageVersion("lme4"))),
  infert = conditional(case ~ spontaneous + induced + strata(stratum),
                       infert[c("case", "spontaneous", "induced", "stratum")]),
  mixed = conditional(case ~ x + z + g + x:z + strata(set), mixed),
  measurement = list(data = assays, ml = measurement(FALSE), reml = measurement(TRUE))
), "calibration.json", digits = NA, dataframe = "columns", auto_unbox = TRUE, na = "null")
