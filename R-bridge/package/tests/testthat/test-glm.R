skip_if_not(dp_available())

cancer <- esoph
cancer[1:3] <- lapply(esoph[1:3], factor, ordered = FALSE)
faint <- function(...) dp_loglm(..., epsilon = 60, discrete = TRUE, categories_are_public = TRUE)

# The p-values of glm's summary are Wald's and ours are the score test's, so they differ in the tail.
expect_like_glm <- function(ours, theirs, data) {
  expect_equal(coef(ours), coef(theirs), tolerance = 1e-4)
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-3)
  for (type in c("link", "response")) {
    expect_equal(predict(ours, data, type, TRUE)[1:2], predict(theirs, data, type, TRUE)[1:2], tolerance = 1e-3)
  }
  for (f in list(deviance, df.residual, nobs, AIC, BIC)) expect_equal(f(ours), f(theirs), tolerance = 1e-3)
  expect_equal(unlist(broom::glance(ours)[1:8]), unlist(broom::glance(theirs)), tolerance = 1e-3)
  expect_equal(as.matrix(anova(ours))[, 1:5], as.matrix(anova(theirs, test = "Rao"))[, 1:5], tolerance = 2e-3)
}

test_that("a logistic model has the methods of glm", {
  set.seed(1)
  formula <- cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp
  ours <- faint(formula, cancer)
  theirs <- glm(formula, binomial, cancer)
  expect_like_glm(ours, theirs, cancer)
  tidied <- broom::tidy(ours, exponentiate = TRUE, conf.level = 0.9)
  right <- as.data.frame(broom::tidy(theirs, conf.int = TRUE, exponentiate = TRUE, conf.level = 0.9))
  expect_equal(tidied[1:4], right[1:4], tolerance = 1e-3)
  expect_equal(tidied[7:12, 6:7], right[7:12, 6:7], tolerance = 0.1)
  expect_equal(tidied$p.value[10:11], right$p.value[10:11], tolerance = 0.4)
  expect_lt(max(tidied$p.value[7:9]), 1e-3)
  expect_equal(log(as.matrix(tidied[6:7])), confint(ours, level = 0.9), ignore_attr = TRUE)
  expect_identical(dimnames(confint(ours)), dimnames(confint.default(theirs)))
  expect_identical(dimnames(coef(summary(ours))), dimnames(coef(summary(theirs))))
  expect_output(print(summary(ours)), "Residual deviance: 82.3. on 76")
  expect_equal(fitted(ours)[do.call(paste, c(cancer[1:3], sep = ":"))], fitted(theirs), ignore_attr = TRUE, tolerance = 1e-3)
})

test_that("so has a model of counts, with its intercept and its offset", {
  cells <- as.data.frame(HairEyeColor)
  cells$shift <- seq_len(32) / 20
  ours <- faint(Freq ~ Hair * Sex + Eye, cells[1:4], offset = cells$shift)
  theirs <- glm(Freq ~ Hair * Sex + Eye + offset(shift), poisson, cells)
  expect_like_glm(ours, theirs, cells)
  expect_equal(coef(faint(Freq ~ Hair * Sex + Eye, cells, offset = shift)), coef(theirs), tolerance = 1e-4)
  expect_equal(fitted(ours), fitted(theirs), ignore_attr = TRUE, tolerance = 1e-4)
  expect_equal(confint(ours, 1), confint.default(theirs)[1, ], tolerance = 0.01)
})

test_that("an offset follows newdata, and is public", {
  claims <- transform(MASS::Insurance, Group = factor(Group, ordered = FALSE), Age = factor(Age, ordered = FALSE))
  ours <- faint(Claims ~ District + Group + Age, claims, offset = log(Holders))
  theirs <- glm(Claims ~ District + Group + Age, poisson, claims, offset = log(Holders))
  for (rows in list(transform(claims, Holders = 1), claims[7:8, ])) for (type in c("link", "response")) {
    expect_equal(predict(ours, rows, type, TRUE)[1:2], predict(theirs, rows, type, TRUE)[1:2], tolerance = 1e-3)
  }
  expect_error(predict(ours, claims[1:3]), "'Holders' for the offset")
  expect_match(ours$privacy, "the offset is public")
  groups <- data.frame(g = factor(c("a", "b", "c")), yes = c(23, 41, 67), no = c(177, 160, 141), shift = c(0, 2, 1))
  expect_error(faint(yes ~ g, groups, offset = log(yes + no)), "cannot come from the counts in yes")
  expect_equal(predict(faint(yes ~ g, groups), groups, "response"), groups$yes, ignore_attr = TRUE, tolerance = 1e-4)
  ours <- faint(cbind(yes, no) ~ g, groups, offset = shift)
  theirs <- glm(cbind(yes, no) ~ g, binomial, groups, offset = shift)
  groups$shift <- -1
  expect_equal(predict(ours, groups, "response", TRUE)[1:2], predict(theirs, groups, "response", TRUE)[1:2], tolerance = 1e-3)
})

test_that("what would differ from glm is refused", {
  model <- faint(Freq ~ 0 + Hair * Sex + Eye, as.data.frame(HairEyeColor))
  expect_error(coef(model), "need its intercept")
  expect_output(print(model), "X-squared.*need its intercept")
  expect_error(drop1(model), "compare them with anova")
  expect_error(dp_loglm(~ Hair + Eye, model$release, epsilon = 1), "data carries its noise")
})

test_that("models of one release are compared, and several outcomes get a column each", {
  release <- dp_release(UCBAdmissions, epsilon = 60, discrete = TRUE)
  rows <- as.data.frame(UCBAdmissions)
  formulas <- list(Admit ~ Dept, Admit ~ Dept + Gender)
  ours <- do.call(anova, c(lapply(formulas, dp_loglm, release), test = "Chisq"))
  theirs <- do.call(anova, c(lapply(formulas, function(x) glm(x, binomial, rows, weights = Freq)), test = "Rao"))
  expect_equal(as.matrix(ours)[, 3:6], as.matrix(theirs)[, 3:6], tolerance = 0.03)
  expect_error(anova(dp_loglm(Admit ~ 1, release), dp_loglm(Admit ~ Dept, UCBAdmissions, epsilon = 1)), "different releases")
  shares <- prop.table(margin.table(HairEyeColor, c(3, 2)), 1)
  model <- faint(Eye ~ Sex, HairEyeColor)
  expect_equal(predict(model, data.frame(Sex = c("Male", "Female")), "response"), unclass(shares), ignore_attr = TRUE, tolerance = 1e-4)
  expect_equal(fitted(model)["Red:Female", ], shares["Female", ], tolerance = 1e-4)
  expect_identical(names(coef(model))[1:4], c("Blue:(Intercept)", "Hazel:(Intercept)", "Green:(Intercept)", "Blue:SexFemale"))
})

test_that("no method passes over an argument", {
  model <- faint(Admit ~ Gender, UCBAdmissions)
  for (method in list(coef, vcov, summary, fitted, predict, confint, residuals, logLik, broom::tidy, broom::glance)) {
    expect_error(method(model, dispersion = 2), "unused argument: dispersion")
  }
  expect_error(anova(model, test = "F"))
  expect_error(predict(model, data.frame(Gender = "other")), "no category 'other'")
  expect_error(predict(model, data.frame(Dept = "A")), "newdata needs a column 'Gender'")
  expect_error(broom::tidy(dp_mantelhaen_test(model$release), exponentiate = TRUE), "unused argument")
})

test_that("coefficients stay finite under noise, and models and strata plot as forests", {
  model <- function() dp_loglm(cbind(ncases, ncontrols) ~ agegp + alcgp, cancer, against = ~ agegp * alcgp, epsilon = 1, B = 19)
  expect_true(all(is.finite(replicate(10, coef(model())))))
  drawn <- function(...) {
    grDevices::pdf(file <- tempfile(), compress = FALSE, useKerning = FALSE)
    plot(...)
    grDevices::dev.off()
    paste(readLines(file, warn = FALSE), collapse = "")
  }
  release <- dp_release(UCBAdmissions, epsilon = 1)
  expect_match(drawn(dp_loglm(Admit ~ Dept + Gender, release)), "odds ratio, with.*GenderFemale", useBytes = TRUE)
  expect_match(drawn(dp_loglm(Admit ~ Gender, release), conf.level = 0.5), "its 50% interval", useBytes = TRUE)
  for (test in list(dp_mantelhaen_test, dp_equal_odds_test, function(x) dp_chisq_test(x, given = "Dept"))) {
    expect_match(drawn(test(release)), "common odds ratio", useBytes = TRUE)
  }
})

test_that("an empty combination takes the degrees of freedom that it does in glm", {
  rows <- aggregate(cbind(yes = Freq * (Survived == "Yes"), no = Freq * (Survived == "No")) ~ Class + Sex + Age, as.data.frame(Titanic), sum)
  theirs <- glm(cbind(yes, no) ~ Class * Age + Sex, binomial, rows)
  ours <- faint(Survived ~ Class * Age + Sex, Titanic)
  expect_equal(c(df.residual(ours), nobs(ours), AIC(ours)), c(df.residual(theirs), nobs(theirs), AIC(theirs)), tolerance = 1e-3)
  expect_equal(anova(ours)$Df, anova(theirs)$Df)
  expect_equal(fitted(ours)[["Crew:Male:Adult"]], fitted(theirs)[[12]], tolerance = 1e-3)
})
