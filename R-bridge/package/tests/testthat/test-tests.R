skip_without_python()

faint <- 1e12 # As epsilon, it gives noise of scale 2e-12.
hair_eye <- margin.table(HairEyeColor, 1:2)

expect_classical <- function(ours, theirs) {
  expect_s3_class(ours, "htest")
  for (part in c("statistic", "parameter", "p.value")) {
    expect_equal(ours[[part]], theirs[[part]], tolerance = 1e-7)
  }
  for (part in c("observed", "expected", "residuals", "stdres")) {
    expect_equal(c(ours[[part]]), c(theirs[[part]]), tolerance = 1e-7)
    if (is.matrix(theirs$observed)) {
      expect_identical(dimnames(ours[[part]]), dimnames(theirs$observed))
    }
  }
}

test_that("with next to no noise, tables agree with chisq.test", {
  tables <- list(
    hair_eye, margin.table(UCBAdmissions, c(1, 3)), margin.table(Titanic, c(1, 4)),
    xtabs(Freq ~ Gender + Dept, as.data.frame(UCBAdmissions)), matrix(c(12, 30, 25, 18, 40, 9), 2),
    cbind(a = c(20, 30, 25), b = c(35, 22, 28)), data.frame(a = c(20, 30), b = c(35, 22))
  )
  for (x in tables) {
    theirs <- chisq.test(x, correct = FALSE)
    for (test in list(dp_chisq_test, dp_homogeneity_test)) {
      expect_classical(suppressWarnings(test(x, epsilon = faint, method = "asymptotic")), theirs)
    }
  }
})

test_that("vectors and factors agree with chisq.test", {
  limit <- function(...) {
    suppressWarnings(dp_chisq_test(..., epsilon = faint, simulate.p.value = FALSE, correct = FALSE))
  }
  eyes <- margin.table(HairEyeColor, 2)
  expect_classical(limit(eyes), chisq.test(eyes))
  peas <- c(315, 108, 101, 32)
  expect_classical(
    limit(peas, p = c(9, 3, 3, 1), rescale.p = TRUE),
    chisq.test(peas, p = c(9, 3, 3, 1), rescale.p = TRUE)
  )
  expect_equal(limit(t(peas))$statistic, chisq.test(t(peas))$statistic)
  expect_warning(dp_chisq_test(t(peas), epsilon = 1), "one row or one column")
  x <- infert$education
  y <- factor(infert$induced, levels = 0:2)
  expect_classical(limit(x, y), suppressWarnings(chisq.test(x, y)))
  expect_equal(limit(x)$statistic, chisq.test(table(x))$statistic)
})

test_that("named probabilities are matched by name", {
  release <- noisy_release(c(a = 70.5, b = 29), n = 100, epsilon = 1)
  expect_equal(dp_chisq_test(release, p = c(b = 0.3, a = 0.7))$expected, c(a = 70, b = 30))
  expect_error(dp_chisq_test(release, p = c(b = 0.3, c = 0.7)), "matched by label")
  p <- prop.table(hair_eye)
  shuffled <- dp_chisq_test(hair_eye, p = t(p)[4:1, ], epsilon = 1)
  expect_equal(c(shuffled$expected), c(hair_eye))
})

test_that("groups are matched by name", {
  groups <- list(A = c(no = 10, yes = 20), B = c(yes = 40, no = 30))
  expect_equal(
    dp_homogeneity_test(groups, epsilon = faint)$observed,
    rbind(A = c(no = 10, yes = 20), B = c(30, 40))
  )
  expect_null(colnames(dp_homogeneity_test(lapply(groups, unname), epsilon = 1)$observed))
})

test_that("levels are the categories, and other vectors are refused", {
  x <- factor(c("a", "a", "b", NA), levels = c("b", "unseen", "a"))
  expect_error(dp_release(x, epsilon = 1), "missing values")
  expect_error(dp_release(x, epsilon = 1, missing = "drop"), "under 10 people")
  expect_equal(
    dp_release(x, epsilon = faint, missing = "category", categories_are_public = TRUE)$counts,
    c(b = 1, unseen = 0, a = 2, "(missing)" = 1)
  )
  dropped <- dp_release(x, epsilon = 1, missing = "drop", categories_are_public = TRUE)
  expect_equal(dropped$n, 3)
  expect_match(dropped$privacy, "complete rows is public")
  expect_error(dp_chisq_test(c("a", "b"), c("u", "v"), epsilon = 1), "reveal that a rare one")
  expect_error(dp_chisq_test(c(1, 2), c(1, 2), epsilon = 1), "factor\\(x, levels")
})

test_that("nothing in a result holds the true counts", {
  counts <- c(73519, 48821, 91367)
  results <- list(
    dp_chisq_test(c(73519, 48821, 91367), epsilon = 1e-7),
    do.call(dp_chisq_test, list(counts, epsilon = 1e-7)),
    dp_homogeneity_test(rbind(c(73519, 48821), c(91367, 5)), epsilon = 1e-7),
    paper_mc_gof(dp_release(c(73519, 48821, 91367), epsilon = 1e-7)),
    tryCatch(dp_chisq_test(c(73519, 48821, 91367), epsilon = -1), error = identity)
  )
  text <- paste(deparse(results), collapse = "")
  for (count in counts) expect_false(grepl(paste0("(^|[^0-9.a-f])", count, "[^0-9.a-f]"), text))
  expect_identical(dp_chisq_test(counts, epsilon = 1)$data.name, "counts")
})

test_that("it prints as an htest, with the guarantee", {
  printed <- capture.output(dp_chisq_test(hair_eye, epsilon = 20, delta = 1e-6))
  printed <- gsub("\\s+", " ", paste(printed, collapse = " "))
  expect_match(printed, "data: hair_eye X-squared = [0-9.]+, p-value = 1e-04")
  expect_match(printed, "upper bound")
  expect_match(printed, "epsilon = 20, delta = 1e-06, .* Gaussian noise")
})

test_that("set.seed governs the simulation and never the noise", {
  seeded <- function(seed, ...) {
    set.seed(seed)
    dp_chisq_test(...)
  }
  release <- noisy_release(c(55.5, 44), n = 100, epsilon = 1)
  expect_identical(seeded(1, release), seeded(1, release))
  expect_false(seeded(1, release)$critical.value == seeded(2, release)$critical.value)
  noisy <- function() seeded(1, c(50, 50), epsilon = 1)$observed
  expect_false(any(noisy() == noisy()))
})

test_that("Python's errors and warnings arrive as plain conditions", {
  expect_error(
    dp_chisq_test(c(5, 5), epsilon = -1), "^epsilon must be greater than 0, not -1$",
    class = "dpchisq_error"
  )
  expect_error(dp_chisq_test(c(5, 5)), "epsilon is needed")
  expect_error(dp_chisq_test(c(5, 5), epsilon = 1, discrete = NA), "discrete must not be NA")
  expect_error(dp_chisq_test(c(5, 5), epsilon = matrix(-1)), "greater than 0")
  expect_error(dp_homogeneity_test(addmargins(hair_eye, 1), epsilon = 1), "twice")
  expect_error(dp_chisq_test(c(5, NA), epsilon = 1), "finite")
  expect_error(dp_chisq_test(c(5, 5), p = c(1, 1), epsilon = 1), "rescale.p = TRUE")
  expect_error(dp_chisq_test(c(5, 5), epsilon = 1, B = 3), "use at least 19")
  expect_error(dp_chisq_test(c(5, 5), epsilon = 1, alpah = 3), "unused argument: alpah")
  expect_error(dp_chisq_test(Titanic, epsilon = 1), "has 4 variables")
  expect_error(dp_chisq_test(dp_release(c(5, 5), epsilon = 1), epsilon = 1), "leave out epsilon")
  expect_warning(
    dp_chisq_test(c(5, 5), epsilon = 1, method = "asymptotic"), "^the asymptotic p-value may",
    class = "ApproximationWarning"
  )
  expect_error(import_service("no_such_module"), "-m pip install .", fixed = TRUE)
})

test_that("the paper's tests give its worked values", {
  noisy <- function(counts, n) noisy_release(counts, n, 0.1, 1e-6, calibration = "paper")
  fit <- noisy(c(1120.5, 1893.25, 3071, 3950.75), 10000)
  table <- noisy(rbind(c(1290.5, 1410.25, 820), c(540.75, 1030, 980.5)), 6000)
  expect_equal(paper_priv_gof(fit, 1:4 / 10)$p.value, 0.201610501853)
  expect_equal(paper_priv_indep(table)$critical.value, 81.8628469242)
  expect_equal(unname(paper_mc_indep(table)$statistic), 235.784837130)
  expect_equal(unname(paper_mc_gof(fit, 1:4 / 10)$statistic), 22.5047552083)
  expect_equal(paper_gof(fit, 1:4 / 10)$p.value, pchisq(22.5047552083, 3, lower.tail = FALSE))
  expect_equal(paper_indep(table)$statistic, chisq.test(table$counts)$statistic)
  expect_equal(paper_two_step_mle(table)$row, rowSums(table$counts - 12) / 6000)
  sparse <- noisy(rbind(c(1, 48), c(30, 21)), 100)
  expect_null(paper_two_step_mle(sparse))
  expect_true(paper_mc_indep(sparse)$inconclusive)
  expect_error(paper_mc_gof(c(5, 5)), "dp_release")
})

test_that("imhof is right in the far tail", {
  q <- c(1, 30, 600)
  expect_equal(imhof(q, 2, h = 3)$Qq / pchisq(q / 2, 3, lower.tail = FALSE), rep(1, 3))
  expect_equal(imhof(9, c(1, 1), delta = c(1, 2))$Qq, pchisq(9, 2, 3, lower.tail = FALSE))
  expect_named(imhof(1, 1), c("Qq", "abserr"))
})
