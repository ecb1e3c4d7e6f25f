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
  same(ours$estimate, coef(update(small, ~ . + Age))[["AgeAdult"]])
  expect_lt(ours$conf.int[2], 0)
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

test_that("frames of cells are read as glm reads them", {
  pearson <- function(...) sum(residuals(glm(...), "pearson")^2)
  x <- data.frame(dose = factor(c(5, 10, 50, 200)), yes = c(10, 14, 18, 30), no = c(70, 66, 62, 50), n = 80)
  theirs <- glm(cbind(yes, no) ~ c(5, 10, 50, 200), binomial, x)
  same(coef(faint(dp_loglm, cbind(yes, no) ~ score(dose), x)), coef(theirs))
  same(faint(dp_loglm, cbind(yes, n - yes) ~ score(dose), x)$statistic, sum(residuals(theirs, "pearson")^2))
  rows <- as.data.frame(UCBAdmissions)
  ours <- dp_loglm(Admit ~ 0 + Dept + Gender, rows, weights = Freq, rho = 1e12, n_resamples = 99)
  same(coef(ours), coef(glm(Admit ~ 0 + Dept + Gender, binomial, rows, weights = Freq)))
  same(faint(dp_loglm, Dept ~ 1 + Gender, UCBAdmissions)$statistic, pearson(Freq ~ Gender * (Admit + Dept), poisson, rows))
  same(faint(dp_loglm, ~ Admit + Gender + Dept - 1, UCBAdmissions)$statistic, pearson(Freq ~ ., poisson, rows))
  same(faint(dp_loglm, Freq ~ Admit + Dept + Gender - Gender, rows)$statistic, pearson(Freq ~ Admit + Dept, poisson, rows))
  expect_error(dp_loglm(Freq ~ Admit + Dept, rows, epsilon = 1), "several rows have")
  expect_error(dp_loglm(~ Admit + Dept, rows, epsilon = 1), "count as one person")
  expect_error(dp_loglm(Freq ~ ., rows[-1, ], epsilon = 1), "no row has")
  expect_error(dp_loglm(cbind(yes, no) ~ dose, transform(x, dose = 1:4), epsilon = 1), "slope")
  expect_error(dp_loglm(~ 1 + 2 + Dept, UCBAdmissions, epsilon = 1), "intercept")
})

test_that("an alphabetical order is none, and names are matched", {
  level <- rep(rep(c("low", "mid", "high"), 2), c(90, 78, 60, 10, 22, 40))
  ill <- factor(rep(c("no", "yes"), c(228, 72)))
  right <- prop.trend.test(c(10, 22, 40), rep(100, 3))$statistic
  expect_error(faint(dp_trend_test, factor(level), ill), "ordered factor")
  expect_error(faint(dp_trend_test, table(level, ill)), "dp_reorder")
  expect_error(faint(dp_prop_trend_test, tapply(ill == "yes", level, sum), table(level)), "none was given")
  ours <- faint(dp_trend_test, table(level, ill), scores = list(level = c(mid = 1, low = 0, high = 2)))
  same(ours$statistic, right)
  expect_output(print(ours), "low = 0, mid = 1, high = 2")
  same(faint(dp_trend_test, factor(level, c("low", "mid", "high")), ill)$statistic, right)
  same(faint(dp_trend_test, ordered(c(low = "a", mid = "b", high = "c")[level]), ill)$statistic, right)
  same(faint(dp_hardy_weinberg_test, c(het = 400, hom_alt = 100, hom_ref = 500))$statistic, 1000 / 21^2)
})

test_that("several dimensions make strata, and some categories are selected", {
  release <- dp_release(Titanic, rho = 1e12, are_counts = TRUE)
  adults <- dp_select(release, Age = "Adult", Class = c("2nd", "1st"))
  expect_equal(c(adults$counts), c(Titanic[2:1, , "Adult", ]), tolerance = 1e-4)
  strata <- array(aperm(Titanic[1:3, , , ], c(2, 4, 1, 3)), c(2, 2, 6))
  ours <- dp_mantelhaen_test(dp_select(release, Class = c("1st", "2nd", "3rd")), given = c("Class", "Age"))
  same(ours$statistic, mantelhaen.test(strata, correct = FALSE)$statistic)
})

test_that("offsets and design matrices reach their own cells", {
  set.seed(1)
  pearson <- function(fit) sum(residuals(fit, "pearson")^2)
  rows <- transform(as.data.frame(UCBAdmissions), t = log(runif(24, 1, 3)))
  model <- Freq ~ Admit * Dept + Gender * Dept
  right <- pearson(glm(model, poisson, rows, offset = t))
  mixed <- rows[sample(24), ]
  same(faint(dp_loglm, model, mixed, offset = mixed$t)$statistic, right)
  cells <- xtabs(t ~ Dept + Admit + Gender, rows)[, 2:1, ]
  same(faint(dp_loglm, model, mixed, offset = cells)$statistic, right)
  for (offset in list(rows$t, cells, array(rows$t, c(2, 2, 6)))) {
    same(faint(dp_loglm, model[-2], UCBAdmissions, offset = offset)$statistic, right)
  }
  twice <- array(UCBAdmissions, c(2, 2, 6, 2))
  design <- model.matrix(model, rows)
  same(faint(dp_loglm, design, twice, offset = rows$t, by = 4)$statistic, c(right, right))
  x <- data.frame(g = factor(c("c", "a", "b")), yes = c(10, 24, 18), no = c(70, 56, 62), t = c(0, 1, 0.2))
  theirs <- glm(cbind(yes, no) ~ 1, binomial, x, offset = t)
  ours <- faint(dp_loglm, cbind(yes, no) ~ g - g, x, offset = x$t)
  same(c(ours$statistic, coef(ours)), c(pearson(theirs), coef(theirs)))
  same(faint(dp_loglm, yes ~ g - g, x, offset = x$t)$statistic, pearson(glm(yes ~ 1, poisson, x, offset = t)))
  expect_error(dp_loglm(Admit ~ Dept + Gender, rows, weights = Freq, offset = rows$t, epsilon = 1), "dimnames")
  expect_error(faint(dp_loglm, model, rows, offset = unname(cells)), "dimnames")
  p <- prop.table(array(exp(rows$t), c(2, 2, 6)))
  expect_lt(dp_power(4000, p, 1, model = ~ 1 + 2, offset = rows$t, trials = 100)$power, 0.4)
})

test_that("successes meet their own trials, and sorted names are no order", {
  x <- c(low = 10, mid = 20, high = 40)
  n <- c(low = 100, mid = 150, high = 120)
  same(faint(dp_prop_trend_test, x, n[3:1])$statistic, prop.trend.test(x, n)$statistic)
  same(faint(dp_chisq_test, x, trials = n[3:1])$statistic, prop.test(x, n)$statistic)
  expect_error(faint(dp_chisq_test, x, trials = c(a = 100, mid = 150, high = 120)), "matched by name")
  sorted <- sort(names(x))
  expect_error(faint(dp_prop_trend_test, x[sorted], n[sorted]), "none was given")
  expect_error(faint(dp_trend_test, cbind(x, n - x)[sorted, ]), "none was given")
  same(faint(dp_prop_trend_test, x[sorted], n, c(3, 1, 2))$statistic, prop.trend.test(x, n)$statistic)
  groups <- Map(function(ill, all) c(no = all - ill, yes = ill), x, n)
  for (each in list(groups, lapply(groups, dp_release, rho = 1e12))) {
    test <- function(x) dp_trend_test(x, rho = if (!inherits(x[[1]], "dp_release")) 1e12, n_resamples = 99)
    expect_error(test(each[sorted]), "none was given")
    same(test(each)$statistic, prop.trend.test(x, n)$statistic)
  }
  expect_null(faint(dp_mcnemar_test, matrix(11:19, 3, dimnames = list(sorted, sorted)))$estimate)
})

test_that("the degrees of freedom are glm's, and so are the rarer formulas", {
  model <- cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp
  expect_warning(ours <- dp_loglm(model, esoph, epsilon = 1e6, method = "asymptotic", categories_are_public = TRUE), "under 10")
  same(ours$parameter, glm(model, binomial, esoph)$df.residual)
  same(ours$p.value, pchisq(ours$statistic, ours$parameter, lower.tail = FALSE))
  rows <- as.data.frame(UCBAdmissions)
  ours <- dp_loglm(Admit ~ . - Freq, rows, weights = Freq, rho = 1e12, n_resamples = 99)
  same(coef(ours), coef(glm(Admit ~ . - Freq, binomial, rows, weights = Freq)))
  model <- Freq ~ Admit + Gender %in% Dept
  same(faint(dp_loglm, model, rows)$statistic, sum(residuals(glm(model, poisson, rows), "pearson")^2))
  expect_error(faint(dp_loglm, cbind(ncases, ncontrols) ~ 1, esoph), "names no factor")
  expect_error(faint(dp_loglm, ncases / ncontrols ~ agegp, esoph), "cbind")
  expect_error(faint(dp_loglm, Freq ~ Admit + Gender + factor(Dept, levels = 6:1), rows), "set its levels")
})

test_that("many coefficients get their intervals only when they are asked for", {
  skip_if_not_installed("broom")
  counts <- 20 * HairEyeColor
  model <- dp_loglm(~ Hair * Eye + Sex, counts, epsilon = 1e9, discrete = TRUE)
  expect_output(print(model), "simulates their intervals")
  expect_length(attr(model, "again")$found, 1L) # The estimates alone.
  tidied <- broom::tidy(unserialize(serialize(model, NULL)))
  expect_identical(tidied$estimate, unname(coef(model)))
  expect_identical(tidied$conf.low, model$coefficients$conf.low)
  wald <- summary(glm(Freq ~ Hair * Eye + Sex, poisson, as.data.frame(counts)))$coefficients
  expect_equal(tidied$estimate, unname(wald[, 1]), tolerance = 1e-6)
  expect_equal(tidied$conf.high - tidied$conf.low, unname(3.92 * wald[, 2]), tolerance = 0.03)
})
