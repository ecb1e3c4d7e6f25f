skip_without_python()

elsewhere <- function(counts, ...) {
  noisy_release(counts, NULL, noise = "discrete-laplace", scale = 2, ...)
}

test_that("suppressed cells are read however they are marked", {
  numbers <- rbind(a = c(x = 40, y = NA, w = NA), b = c(25, 61, NA))
  marked <- rbind(a = c(x = "40", y = "*", w = "<10"), b = c("25", "61", ""))
  rows <- data.frame(row = c("b", "a", "b", "a"), column = ordered(c("y", "x", "x", "w"), c("x", "y", "w")), k = c(61, 40, 25, NA))
  release <- elsewhere(numbers, threshold = 10)
  expect_identical(elsewhere(marked, threshold = 10), release)
  expect_identical(elsewhere(rows, threshold = 10, count_column = "k"), release)
  result <- dp_chisq_test(release)
  expect_true(result$reject)
  expect_no_match(result$privacy, "epsilon")
  expect_error(elsewhere(marked), "give the threshold")
  expect_error(elsewhere(c(-1, 5), clamped = TRUE), "counts[1] is -1", fixed = TRUE)
})

test_that("a scale is recycled by row, and a release can be summed", {
  release <- noisy_release(unclass(UCBAdmissions), NULL, noise = "discrete-gaussian", scale = c(1, 3))
  expect_equal(dp_marginal(release, c("Gender", "Admit"))$counts, unclass(margin.table(UCBAdmissions, 2:1)))
  pooled <- dp_merge(dp_marginal(release, 3), 1, list(AB = c("A", "B")))
  expect_equal(pooled$counts[["AB"]], sum(UCBAdmissions[, , 1:2]))
  expect_match(dp_chisq_test(pooled)$privacy, "scale 1 to 3.*summed from 24")
})

test_that("add-or-remove privacy publishes no total", {
  result <- dp_homogeneity_test(rbind(c(90, 1910), c(0, 0)), epsilon = 1, neighbors = "add-remove")
  expect_true(is.na(result$release[[1]]$n))
  expect_match(result$privacy, "adding or removing one person; Laplace noise of scale 1")
  set.seed(1)
  expect_gt(dp_power(500, c(0.7, 0.3), 1, neighbors = "add-remove", clamped = TRUE, trials = 50)$power, 0.9)
})

test_that("noisy totals and codes are screened", {
  counts <- addmargins(as.table(rbind(c(412, 396), c(338, 411)))) + c(1, -2, 0)
  describe <- function(x, ...) noisy_release(x, NULL, noise = "discrete-laplace", scale = 2, ...)
  expect_match(capture_warnings(describe(counts)), "like a total")
  expect_silent(describe(counts, are_counts = TRUE))
  expect_error(describe(rbind(c(412, 196, 8), c(388, 181, -99))), "marks a hidden cell")
})

test_that("a file that can be read in two ways needs its layout", {
  file <- tempfile(fileext = ".csv")
  writeLines(c("group,count,other", "a,400,200", "b,390,195"), file)
  expect_error(read_published(file, random_rounding(5)), 'layout = "cross"')
  release <- read_published(file, random_rounding(5), layout = "cross")
  expect_equal(c(release$counts), c(400, 390, 200, 195))
  rows <- data.frame(area = c("a", "b", "a"), k = c(60, 40, 25))
  expect_error(elsewhere(rows, count_column = "k"), "row 3 repeats")
})

test_that("what is given for each cell is matched by label, and sorted levels are no order", {
  counts <- rbind(a = c(yes = 40, no = 70), b = c(25, 61))
  scales <- rbind(a = c(yes = 1, no = 2), b = c(3, 4))
  read <- function(scale) noisy_release(counts, n = NULL, noise = "laplace", scale = scale)
  expect_identical(read(scales[2:1, 2:1]), read(unname(scales)))
  expect_identical(read(c(b = 3, a = 1)), read(c(1, 3)))
  expect_error(read(c(b = 3, z = 1)), "has the labels")
  rows <- expand.grid(dose = c("low", "mid", "high"), ill = c("no", "yes"), stringsAsFactors = FALSE)
  rows$k <- c(90, 80, 60, 10, 20, 40)
  expect_error(dp_trend_test(elsewhere(rows, count_column = "k")), "order")
})
