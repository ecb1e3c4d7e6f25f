skip_if_not(dp_available())

test_that("equal weights give R's own noncentral chi-square, far out too", {
  q <- c(0.5, 9, 60)
  truth <- pchisq(q / 2, 5, 1.5, lower.tail = FALSE)
  for (f in list(imhof, davies, farebrother)) {
    expect_equal(f(q, c(2, 2), c(3, 2), c(1, 0.5))$Qq / truth, rep(1, 3), tolerance = 1e-9)
  }
  expect_equal(liu(q, c(2, 2), c(3, 2), c(1, 0.5)), truth)
  expect_equal(farebrother(q, 2, 5)$dnsty, dchisq(q / 2, 5) / 2)
  expect_equal(davies(1, 0, sigma = 2)$Qq, pnorm(-0.5))
  expect_equal(qquadform(c(1e-12, 0.5), 2, 5, lower.tail = FALSE), 2 * qchisq(c(1e-12, 0.5), 5, lower.tail = FALSE))
  expect_equal(qquadform(0.1, 2, 5), 2 * qchisq(0.1, 5))
})

test_that("a matrix is not taken for its eigenvalues", {
  expect_error(davies(1, diag(3)), "eigenvalues")
  expect_error(liu(1, c(1, -2)), "use davies")
  expect_error(davies(1, 1:3, h = 1:2), class = "dpchisq_error")
})

test_that("each stands in for CompQuadForm's", {
  if (!nzchar(Sys.getenv("DPCHISQ_REQUIRE_COMPQUADFORM"))) skip_if_not_installed("CompQuadForm")
  set.seed(1)
  for (k in 1:20) {
    given <- list(q = runif(1, 2, 20), lambda = runif(6, 0.1, 1), h = sample(3, 6, TRUE), delta = rexp(6) * (k %% 2))
    for (name in c("imhof", "davies", "farebrother", "liu")) {
      theirs <- getExportedValue("CompQuadForm", name)
      expect_identical(names(formals(get(name))), names(formals(theirs)))
      ours <- do.call(name, given)
      found <- suppressWarnings(do.call(theirs, given))
      expect_identical(names(ours), names(found))
      if (name == "liu") expect_equal(ours, found) else expect_lt(abs(ours$Qq - found$Qq), 1e-4)
    }
  }
})
