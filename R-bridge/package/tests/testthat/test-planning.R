skip_without_python()

# Six standard errors of 10,000 trials give a false alarm less than once in 1e8. Each tolerance adds
# 0.01 for the error of the limiting law.
tolerance <- 6 * 0.005 + 0.01

test_that("without noise, power is that of the noncentral chi-square", {
  p <- c(0.35, 0.33, 0.32)
  limit <- function(n) pchisq(qchisq(0.95, 2), 2, n * sum(3 * (p - 1 / 3)^2), lower.tail = FALSE)
  set.seed(1)
  found <- dp_power(4000, p, epsilon = Inf, test = "classical-gof")
  expect_s3_class(found, "power.htest")
  expect_lt(abs(found$power - limit(4000)), tolerance)
  size <- dp_sample_size(p, epsilon = Inf, test = "classical-gof")
  expect_s3_class(size, "power.htest")
  expect_lt(abs(limit(size$n) - 0.8), tolerance)
})

test_that("groups agree with power.prop.test, and set.seed repeats the answer", {
  run <- function() {
    set.seed(2)
    dp_power(c(2000, 2000), rbind(c(0.30, 0.70), c(0.34, 0.66)), epsilon = 100, n_resamples = 999)
  }
  expect_lt(abs(run()$power - power.prop.test(2000, 0.30, 0.34)$power), tolerance)
  expect_identical(run(), run())
  expect_output(print(run()), "n = 2000, 2000")
})

test_that("a null alternative is refused", {
  set.seed(3)
  expect_error(dp_sample_size(c(0.5, 0.5), epsilon = 1), "out of reach")
})
