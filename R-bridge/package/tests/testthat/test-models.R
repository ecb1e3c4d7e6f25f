skip_without_python()

faint <- function(test, ...) test(..., rho = 1e12, n_resamples = 99, are_counts = TRUE)
same <- function(ours, theirs) expect_equal(unname(ours), unname(theirs), tolerance = 5e-3)
cases <- with(esoph, aperm(xtabs(cbind(ncases, ncontrols) ~ I(alcgp >= "80-119") + agegp), c(1, 3, 2)))

test_that("without noise, strata are as in mantelhaen.test", {
  for (x in list(UCBAdmissions, cases, aperm(margin.table(Titanic, c(1, 3, 4)), c(2, 3, 1)))) {
    ours <- faint(dp_mantelhaen_test, x)
    theirs <- mantelhaen.test(x, correct = FALSE)
    same(ours$statistic, theirs$statistic)
    same(ours$estimate, theirs$estimate)
    expect_equal(c(ours$conf.int), c(theirs$conf.int), tolerance = 0.05)
  }
  same(faint(dp_mantelhaen_test, HairEyeColor)$statistic, mantelhaen.test(HairEyeColor)$statistic)
  people <- as.data.frame(UCBAdmissions)
  people <- people[rep(seq_len(24), people$Freq), ]
  same(faint(dp_mantelhaen_test, people$Admit, people$Gender, people$Dept)$statistic, 1.5246)
})

test_that("trends and pairs are as in prop.trend.test and mcnemar.test", {
  x <- xtabs(cbind(ncases, ncontrols) ~ alcgp, esoph)
  ours <- faint(dp_prop_trend_test, x[, 1], rowSums(x), c(20, 60, 100, 150))
  same(ours$statistic, prop.trend.test(x[, 1], rowSums(x), c(20, 60, 100, 150))$statistic)
  same(ours$estimate, exp(coef(glm(x ~ c(20, 60, 100, 150), family = binomial))[2]))
  same(faint(dp_trend_test, x)$statistic, prop.trend.test(x[, 1], rowSums(x))$statistic)
  pairs <- unname(unclass(margin.table(HairEyeColor, 1:2)))
  same(faint(dp_mcnemar_test, pairs)$statistic, mcnemar.test(pairs)$statistic)
  same(faint(dp_hardy_weinberg_test, c(500, 400, 100))$statistic, 1000 / 21^2)
})

test_that("models are as in loglm and glm, empty cells included", {
  skip_if_not_installed("MASS")
  same(faint(dp_loglm, ~ (1 + 2 + 3)^2, HairEyeColor)$statistic, MASS::loglm(~ (1 + 2 + 3)^2, HairEyeColor)$pearson)
  same(faint(dp_equal_odds_test, UCBAdmissions)$statistic, MASS::loglm(~ (1 + 2 + 3)^2, UCBAdmissions)$pearson)
  rows <- as.data.frame(Titanic)
  theirs <- suppressWarnings(glm(Freq ~ Class * Sex * Age + Survived * (Class + Sex + Age), poisson, rows))
  ours <- faint(dp_loglm, Freq ~ Class * Sex * Age + Survived * (Class + Sex + Age), rows, offset = replace(0 * Titanic, rows$Class == "Crew" & rows$Age == "Child", -Inf))
  same(ours$statistic, sum(residuals(theirs, "pearson")^2))
  small <- glm(Survived ~ Class + Sex, binomial, rows, weights = Freq)
  ours <- faint(dp_loglm, Survived ~ Class + Sex, Titanic, against = Survived ~ Class + Sex + Age)
  same(ours$statistic, anova(small, update(small, ~ . + Age), test = "Rao")$Rao[2])
  same(coef(ours), coef(small))
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(ours)$conf.low, unname(confint.default(small)[, 1]), tolerance = 0.05)
  expect_equal(nrow(broom::tidy(faint(dp_mantelhaen_test, UCBAdmissions))), 1)
})

test_that("a formula is not run, and estimates and planning take the new arguments", {
  release <- dp_release(UCBAdmissions, epsilon = 1)
  expect_error(dp_loglm(~ Dept + stop("run"), release), "not an axis")
  expect_error(dp_loglm(~Dept, release, against = ~Gender), "not nested")
  expect_equal(dp_estimate(release, "odds_ratio", given = "Dept")$estimate, 0.9, tolerance = 0.2)
  expect_equal(nrow(dp_estimate(dp_marginal(release, c(3, 1)), "risk_difference", control = "F")), 5)
  set.seed(1)
  p <- UCBAdmissions / sum(UCBAdmissions)
  expect_gt(dp_power(4000, p, 1, model = ~ Dept * Gender + Admit, trials = 100)$power, 0.9)
  expect_lt(dp_power(400, p, 1, test = "mantel-haenszel", given = 3, trials = 100)$power, 0.4)
})
