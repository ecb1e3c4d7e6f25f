skip_without_python()

arms <- rbind(A = c(yes = 1700, no = 18300), B = c(1550, 19450))

test_that("with next to no noise, estimates and one-sided tests agree with prop.test", {
  set.seed(1)
  theirs <- prop.test(arms, correct = FALSE)
  ours <- dp_homogeneity_test(arms, epsilon = 1e12)
  expect_equal(unname(ours$estimate), unname(-diff(theirs$estimate)))
  expect_equal(ours$conf.int, theirs$conf.int, tolerance = 0.04)
  for (side in c("less", "greater")) {
    ours <- suppressWarnings(
      dp_chisq_test(arms, epsilon = 1e12, alternative = side, method = "asymptotic"),
      "ApproximationWarning"
    )
    expect_equal(ours$p.value, prop.test(arms, alternative = side, correct = FALSE)$p.value)
    expect_identical(ours$alternative, side)
  }
  odds <- dp_estimate(ours$release, "odds_ratio")
  expect_equal(c(odds$conf.low, odds$conf.high), c(fisher.test(arms)$conf.int), tolerance = 0.01)
})

test_that("broom shows the estimate", {
  skip_if_not_installed("broom")
  tidy <- broom::tidy(dp_homogeneity_test(arms, epsilon = 1))
  expect_true(all(c("estimate", "conf.low", "conf.high", "alternative") %in% names(tidy)))
})

test_that("within strata it is loglin's Pearson statistic", {
  theirs <- loglin(UCBAdmissions, list(c(1, 3), c(2, 3)), fit = TRUE, print = FALSE)
  for (given in list("Dept", 3)) {
    ours <- dp_chisq_test(UCBAdmissions, epsilon = 1e12, given = given)
    expect_equal(unname(ours$statistic), theirs$pearson)
    expect_equal(c(ours$expected), c(theirs$fit))
    expect_identical(names(which.max(ours$strata)), "A")
    expect_identical(names(which(apply(ours$cell.p.values < 0.05, 3, any))), "A")
  }
})

test_that("an effect names what it compares, or says why it is undefined", {
  table <- function(x) matrix(x, 2, dimnames = list(dose = c("low", "high"), ill = c("yes", "no")))
  release <- dp_release(table(c(20, 110, 380, 290)), epsilon = 1e3, discrete = TRUE)
  effect <- dp_estimate(dp_reorder(release, "dose", c("high", "low")), "odds_ratio")
  expect_equal(effect$estimate, 110 / 290 / (20 / 380))
  expect_identical(effect$about, "of ill = yes, in dose = high against low")
  nothing <- dp_estimate(dp_release(table(c(0, 0, 120, 90)), epsilon = 1e3, discrete = TRUE), "relative_risk")
  expect_true(is.na(nothing$estimate))
  expect_match(nothing$about, "in both rows")
})
