# These weights are classes themselves, so nobody's class is left to chance.
weighted_people <- function(n = 600) {
  set.seed(1)
  data.frame(
    sex = factor(sample(c("F", "M"), n, TRUE), c("F", "M")),
    vote = factor(sample(c("yes", "no"), n, TRUE), c("yes", "no")),
    w = sample(c(0.5, 1, 1.25, 4), n, TRUE), school = rep(1:30, length.out = n)
  )
}

exactly <- function(f, ...) f(..., epsilon = 1e9, discrete = TRUE, weight_range = c(0.25, 4))

expect_sums <- function(release, people) {
  classes <- as.numeric(dimnames(release$counts)[[3]])
  sums <- apply(release$counts, 1:2, function(x) sum(x * classes))
  expect_equal(c(sums), c(xtabs(w ~ sex + vote, people)))
  expect_equal(release$n, nrow(people))
}

test_that("weights are a vector, a name or a formula", {
  skip_without_python()
  people <- weighted_people()
  expect_sums(exactly(dp_release, people$sex, people$vote, weights = people$w), people)
  expect_sums(exactly(dp_release, people[1:3], weights = "w"), people)
  expect_sums(exactly(dp_release, ~ sex + vote, people, weights = ~w), people)
  expect_sums(exactly(dp_release, ~ sex + vote, data = people, weights = factor(people$w)), people)
  expect_sums(exactly(dp_chisq_test, ~ sex + vote, people, weights = "w")$release, people)
})

test_that("a weighted release is tested on its variables, and says what it assumes", {
  skip_without_python()
  people <- weighted_people()
  release <- exactly(dp_release, ~vote, people, weights = "w", design_effect = 1.5)
  expect_output(print(release), "Design: +weighted; assumes a design effect of 1.5")
  result <- dp_chisq_test(release)
  expect_match(result$method, "goodness")
  expect_output(print(result), "design: weighted")
  shares <- dp_estimate(release, "proportions")
  expect_equal(shares$estimate, as.vector(proportions(xtabs(w ~ vote, people))), tolerance = 1e-6)
  expect_match(shares$about, "weighted")
})

test_that("a survey takes weights, or a design", {
  skip_without_python()
  people <- weighted_people()
  released <- function(data, ...) {
    release <- attr(dp_survey(data, "vote", "sex", dp_budget(1e9), weight_range = c(0.25, 4), ...), "releases")$vote
    replace(release, "counts", list(round(release$counts)))
  }
  expect_sums(released(people, weights = people$w), people)
  skip_if_not_installed("survey")
  clustered <- survey::svydesign(~school, weights = ~w, data = people)
  expect_error(released(clustered), "has clusters")
  expect_sums(released(clustered, design_effect = 2), people)
})

test_that("bad weights are refused in R's words", {
  skip_without_python()
  people <- weighted_people()
  refused <- function(w, ...) exactly(dp_release, ~ sex + vote, people, weights = w, ...)
  expect_error(refused(replace(people$w, 3, NA)), "without a weight")
  expect_error(refused(-people$w), "0 or more")
  expect_error(refused(people$w * 2), "trim_weights = TRUE")
  expect_error(refused(people$w > 1), "no number")
  expect_error(refused(1:3), "a value for each record")
  expect_error(refused("absent"), "no column named 'absent'")
  expect_sums(refused(people$w * 2, trim_weights = TRUE), transform(people, w = pmin(2 * w, 4)))
  expect_error(dp_release(~ sex + vote, people, weights = "w", epsilon = 1), "need a weight_range")
  expect_error(exactly(dp_release, table(people[1:2]), weights = 1:4), "weights is for records")
  expect_error(dp_loglm(~ sex + vote, people, weights = w, epsilon = 1), "weight_range")
  release <- dp_release(table(people[1:2]), epsilon = 1)
  expect_error(dp_chisq_test(release, weights = people$w), "counted already; leave out weights")
})

test_that("a formula lists variables", {
  skip_without_python()
  people <- weighted_people()
  expect_warning(dp_release(~sex, people, epsilon = 1), "not weighted")
  people <- people[1:2]
  counts <- function(f, ...) c(f(..., epsilon = 1e9, discrete = TRUE)$release$counts)
  expect_equal(counts(dp_chisq_test, ~ vote + sex, people), c(table(people$vote, people$sex)))
  expect_equal(counts(dp_trend_test, ~ sex + vote, people), c(table(people[1:2])))
  expect_error(dp_release(w ~ sex + vote, people, epsilon = 1), "lists the table's variables")
  expect_error(dp_release(~ sex + log(w), people, epsilon = 1), "lists the table's variables")
  expect_error(dp_release(~ sex + vote, epsilon = 1), "needs a data frame")
  expect_error(dp_release(~ sex + age, people, epsilon = 1), "no column named 'age'")
  expect_error(dp_release(~ Sex + Age, as.data.frame(Titanic), epsilon = 1), "Freq")
})

test_that("a design gives its variables and its weights", {
  skip_without_python()
  skip_if_not_installed("survey")
  people <- weighted_people()
  design <- survey::svydesign(~1, strata = ~sex, weights = ~w, data = people)
  released <- function(design, ...) exactly(dp_release, ~ sex + vote, design, ...)
  expect_sums(released(design), people)
  some <- people$school > 10
  expect_sums(released(subset(design, school > 10)), people[some, ])
  masked <- design[some, , drop = FALSE]
  expect_error(released(masked), "start the weight_range at 0")
  expect_equal(dp_release(~ sex + vote, masked, weight_range = c(0, max(people$w)), epsilon = 100)$n, nrow(people))
  expect_error(dp_release(~ sex + vote, design, epsilon = 1), "need a weight_range")
  expect_error(released(design, weights = "w"), "its own weights")
  expect_error(exactly(dp_release, design), "in a formula")

  clustered <- survey::svydesign(~school, weights = ~w, data = people)
  replicated <- survey::as.svrepdesign(clustered)
  expect_error(released(clustered), "has clusters.*design_effect")
  expect_error(released(replicated), "has replicate weights.*design_effect")
  expect_sums(released(clustered, design_effect = 2), people)
  expect_sums(released(subset(replicated, school > 10), design_effect = 2), people[some, ])
})

test_that("keep chooses among a person's rows, and the release says how", {
  skip_without_python()
  set.seed(2)
  visits <- data.frame(user = sample(200, 900, TRUE), bought = runif(900) < 0.3, plan = factor(sample(c("a", "b"), 900, TRUE)))
  rules <- list(first = function(x) x[1], last = function(x) x[length(x)], highest = any)
  for (rule in names(rules)) {
    release <- dp_release(~bought, visits, person = "user", keep = rule, epsilon = 1e9, discrete = TRUE)
    expect_equal(unname(release$counts), as.vector(table(tapply(visits$bought, visits$user, rules[[rule]]))))
    expect_match(release$privacy, paste("by the", rule))
  }
  expect_error(dp_release(~plan, visits, person = "user", keep = "highest", epsilon = 1), "ordered = TRUE")
  expect_error(dp_release(visits$bought, keep = "last", epsilon = 1), "person")
})

test_that("a complete variable has no level for missing values", {
  skip_without_python()
  people <- weighted_people()[1:2]
  shape <- function(...) dim(attr(dp_survey(people, ..., budget = dp_budget(1), missing = "category"), "releases")$vote$counts)
  expect_equal(shape("vote", "sex", complete = "sex"), 2:3)
  expect_equal(shape("vote", list(sex = structure(c("F", "M"), complete = TRUE))), 2:3)
  expect_equal(dim(dp_release(~ sex + vote, people, epsilon = 1, missing = "category", complete = "vote")$counts), 3:2)
  people$sex[1] <- NA
  expect_error(shape("vote", "sex", complete = "sex"), "declared complete")
})
