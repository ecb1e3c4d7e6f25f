test_that("the Python side is never installed by name", {
  for (name in list("dpchisq", "dpchisq==0.1.0", "", "--index-url=x", tempdir(), NULL)) {
    expect_error(dp_install(name), "bare name")
  }
  expect_equal(pip_source("https://example.org/dpchisq.git"), "git+https://example.org/dpchisq.git")
})

skip_if_not(dp_available())

test_that("a test has a short title, with its guarantee under it", {
  result <- dp_chisq_test(c(yes = 30, no = 70), epsilon = 1)
  expect_lt(nchar(result$method), 80)
  printed <- capture.output(print(result))
  expect_match(printed[4], "^privacy: differential privacy with epsilon = 1")
  expect_match(printed, "X-squared = ", all = FALSE)
})

test_that("a release becomes a data frame as a table does", {
  frame <- as.data.frame(dp_release(UCBAdmissions, epsilon = 1e6))
  expect_equal(frame, as.data.frame(UCBAdmissions), tolerance = 1e-4)
})

test_that("pictures name what they compare, and round the guarantee upward", {
  words <- function(x) {
    pdf(file <- tempfile(fileext = ".pdf"), compress = FALSE, useKerning = FALSE)
    plot(x)
    dev.off()
    lines <- iconv(readLines(file, warn = FALSE), "latin1", "UTF-8")
    paste(grep("Tj$", lines, value = TRUE), collapse = " ")
  }
  release <- dp_release(margin.table(HairEyeColor, 1:2), epsilon = 1 / 3)
  expect_match(words(dp_chisq_test(release)), "Hair by Eye.*epsilon = 0.334,")
  expect_match(words(dp_chisq_test(dp_marginal(release, "Eye"))), "Hazel")
  expect_match(words(dp_estimate(release, "cramers_v")), "95% interval")
  expect_match(words(dp_mantelhaen_test(UCBAdmissions, epsilon = 1)), "common")
  emptied <- replace(UCBAdmissions, 1, 0)
  expect_silent(words(dp_mantelhaen_test(emptied, epsilon = 60, discrete = TRUE)))
  arms <- dp_homogeneity_test(rbind(a = c(yes = 90, no = 910), b = c(150, 850)), epsilon = 1)
  expect_match(words(arms), "share of yes")
})

test_that("a survey takes kinds of question and wording, and writes a report", {
  book <- tempfile(fileext = ".toml")
  writeLines(c('sex = ["F", "M"]', "[mood]", 'categories = ["low", "high"]', 'wording = "Happy?"', "ordered = true"), book)
  data <- data.frame(sex = rep(c("F", "M"), 200), mood = rep(c("low", "high"), 200), go = "bus,car")
  questions <- c(read_codebook(book), list(go = c("bus", "bike", "car")))
  result <- dp_survey(data, questions, "sex", dp_budget(4), multiple = "go")
  expect_equal(result$wording, c("Happy?", "go: bus", "go: bike", "go: car"))
  expect_equal(result$direction[1], "M toward high")
  write_survey(result, report <- tempfile(fileext = ".html"))
  expect_match(readLines(report), "<td>Happy?</td>", fixed = TRUE, all = FALSE)
})
