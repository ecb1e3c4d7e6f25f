skip_without_python()

set.seed(1)
book <- list(sex = c("F", "M"), tea = c("yes", "no"), pet = c("cat", "dog", "none"))
poll <- data.frame(lapply(book, function(x) factor(sample(x, 3000, TRUE), x)))
poll$tea[poll$sex == "F" & runif(3000) < 0.4] <- "yes"
pearson <- function(x, y = NULL) unname(chisq.test(x, y, correct = FALSE)$statistic)

test_that("an adaptive p-value is the exact binomial one", {
  set.seed(1)
  ours <- dp_chisq_test(c(1140, 860), epsilon = 1e3, discrete = TRUE, method = "adaptive", precision = 0.03)
  expect_equal(ours$p.value / binom.test(1140, 2000)$p.value, 1, tolerance = 0.2)
  expect_lte(ours$p.value.stderr, 0.03 * ours$p.value)
})

test_that("a three-way array is a batch", {
  for (test in list(dp_chisq_test, dp_homogeneity_test)) {
    ours <- test(UCBAdmissions, epsilon = 1e9, method = "adaptive")
    expect_identical(ours$Dept, LETTERS[1:6])
    expect_equal(ours$statistic, unname(apply(UCBAdmissions, 3, pearson)), tolerance = 1e-6)
    expect_equal(ours$p.value.holm, p.adjust(ours$p.value, "holm"))
    expect_equal(ours$p.value.bh, p.adjust(ours$p.value, "BH"))
    expect_output(print(ours), "same people")
  }
  release <- dp_release(UCBAdmissions, epsilon = 1e3, discrete = TRUE, by = "Dept")
  expect_equal(release$counts, unclass(UCBAdmissions), ignore_attr = "class")
  expect_equal(dp_chisq_test(release)$statistic, ours$statistic, tolerance = 1e-6)
})

test_that("a budget pays for exactly its split", {
  budget <- dp_budget(1)
  noise <- dp_split(budget, 3)
  dp_release(poll$tea, noise = noise, budget = budget)
  dp_chisq_test(poll$sex, poll$tea, noise = noise, budget = budget)
  dp_homogeneity_test(poll$sex, poll$pet, noise = noise, budget = budget)
  expect_error(dp_release(poll$tea, noise = noise, budget = budget), class = "BudgetError")
  expect_equal(summary(budget)$charges$cost, rep(1 / 3, 3))
  expect_output(print(dp_budget(path = budget$path)), "left: +epsilon = 0")
  expect_error(dp_budget(2, path = budget$path), "cannot be raised")
})

test_that("a survey agrees with chisq.test, and can be saved and tested again", {
  ours <- dp_survey(poll, c("tea", "pet"), "sex", dp_budget(1e6))
  expect_equal(ours$statistic, c(pearson(poll$sex, poll$tea), pearson(poll$sex, poll$pet)))
  expect_equal(ours$adjusted.p.value, p.adjust(ours$p.value, "holm"))
  expect_equal(c(attr(ours, "releases")$pet$counts), c(table(poll$sex, poll$pet)))
  file <- tempfile(fileext = ".json")
  write_survey(ours, file)
  expect_equal(read_survey(file, "bh")$statistic, ours$statistic)
  grDevices::pdf(NULL)
  expect_identical(plot(ours), ours)
  grDevices::dev.off()
})

test_that("a survey reads a file by a codebook", {
  files <- tempfile(fileext = c(".csv", ".csv"))
  write.csv(poll, files[1])
  write.csv(data.frame(column = rep(names(book), lengths(book)), category = unlist(book)), files[2], row.names = FALSE)
  expect_identical(read_codebook(files[2]), book)
  ours <- dp_survey(files[1], read_codebook(files[2]), "sex", dp_budget(1e6))
  expect_equal(ours$statistic[1], pearson(poll$sex, poll$tea))
})

test_that("a person is counted once", {
  log <- cbind(poll, id = rep(1e5 + 1:1000, 3))
  expect_equal(dp_release(log$tea, epsilon = 1, person = log$id)$n, 1000)
  ours <- dp_survey(log, "tea", "sex", dp_budget(1), person = "id")
  expect_equal(attr(ours, "releases")$tea$n, 1000)
  expect_error(dp_release(c(3, 5), epsilon = 1, person = 1:2))
})

test_that("arguments that disagree are an error before anything is spent", {
  budget <- dp_budget(rho = 0.5)
  share <- dp_split(budget, 4)
  expect_error(dp_release(c(310, 690), noise = share, neighbors = "add-remove", budget = budget), "neighbors")
  expect_error(dp_release(c(310, 690), noise = share, epsilon = 1, budget = budget), "epsilon")
  expect_equal(summary(budget)$spent, 0)
  dp_release(c(310, 690), noise = share, budget = budget)
  expect_equal(summary(budget)$spent, 0.125)
})

test_that("a survey takes several variables", {
  ours <- dp_survey(poll, "tea", against = c("sex", "pet"), budget = dp_budget(1))
  expect_identical(ours$against, c("sex", "pet"))
})

test_that("those who skip a question take no part in its test", {
  skipping <- poll
  skipping$pet[which(poll$sex == poll$sex[1])[1:500]] <- NA
  ours <- dp_survey(skipping, "pet", "sex", dp_budget(1e6), missing = "category")
  expect_equal(ours$statistic, pearson(skipping$sex, skipping$pet), tolerance = 1e-3)
})

test_that("a question says what a blank is, where write-ins go, and which group holds it", {
  people <- data.frame(sex = c("F", "F", "M", "M"), "trip/go" = c("1", NA, "boat", "1,0"))
  go <- structure(c(0, 1, 9), multiple = TRUE, other = 9, group = "trip")
  ask <- function(go) dp_survey(people, list(sex = c("F", "M"), go = go), "sex", dp_budget(1e4))
  expect_error(ask(go), "blank_is_none = TRUE")
  releases <- attr(ask(structure(go, blank_is_none = TRUE)), "releases")
  expect_equal(unname(sapply(releases, function(x) x$counts[, 1])), cbind(0:1, 1, 0:1), ignore_attr = TRUE)
})

test_that("a trend needs an order that somebody gave, and a level of NA is missing", {
  levels <- c("low", "mid", "high")
  dose <- rep(rep(levels, 2), c(90, 78, 60, 10, 22, 40))
  people <- data.frame(sex = factor(rep(c("F", "M"), c(228, 72))), dose = factor(dose))
  run <- function(...) dp_survey(people, "dose", "sex", dp_budget(1e6), method = "monte-carlo", ...)
  expect_error(run(ordered = "dose"), "none was given")
  people$dose <- factor(dose, levels)
  found <- run(ordered = "dose")
  expect_equal(found$statistic, unname(prop.trend.test(c(10, 22, 40), rep(100, 3))$statistic), tolerance = 1e-3)
  expect_output(print(found), "design: +unweighted.*scores: +0, 1, 2")
  expect_equal(dp_percentages(found)$percent, c(100 * prop.table(table(people$dose, people$sex), 2)), tolerance = 1e-6)
  people$dose[1:50] <- NA
  right <- unname(chisq.test(people$dose, people$sex)$statistic)
  people$dose <- addNA(people$dose)
  expect_error(run(), "missing values")
  for (rule in c("category", "drop")) expect_equal(run(missing = rule)$statistic, right, tolerance = 1e-3)
  expect_equal(unname(dp_chisq_test(people, missing = "drop", epsilon = 1e6)$statistic), right, tolerance = 1e-3)
  expect_error(dp_trend_test(table(people), epsilon = 1), "(missing)", fixed = TRUE)
})
