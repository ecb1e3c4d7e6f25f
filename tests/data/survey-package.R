# Writes examples/nhanes.csv, apistrat.csv and survey-package.csv from R's survey package.
# Run it from the root of the repository.
library(survey)
data(nhanes)
data(api)

health <- with(nhanes, data.frame(
  race = c("Hispanic", "white", "black", "other")[race],
  age = c("0-19", "20-39", "40-59", "60+")[agecat],
  sex = c("male", "female")[RIAGENDR],
  cholesterol = c("not high", "high")[HI_CHOL + 1],
  weight = round(WTMEC2YR)
))
write.csv(health, "examples/nhanes.csv", row.names = FALSE, quote = FALSE, na = "")
schools <- apistrat[c("stype", "sch.wide", "comp.imp", "both", "awards", "yr.rnd")]
schools$weight <- round(apistrat$pw, 2)
write.csv(schools, "tests/data/apistrat.csv", row.names = FALSE, quote = FALSE)

answers <- function(name, data) {
  design <- svydesign(~1, weights = ~weight, data = data)
  variables <- setdiff(names(data), "weight")
  shares <- lapply(variables, function(x) {
    means <- svymean(reformulate(x), design, na.rm = TRUE)
    data.frame(name, x, y = "", category = sub(x, "", names(means), fixed = TRUE),
               value = coef(means), se = SE(means))
  })
  tests <- combn(variables, 2, simplify = FALSE, function(xy) {
    test <- svychisq(reformulate(xy), design[complete.cases(data[xy]), ])
    data.frame(name, x = xy[1], y = xy[2], category = "", value = unname(test$p.value), se = NA)
  })
  do.call(rbind, c(shares, tests))
}
found <- rbind(answers("nhanes", health), answers("apistrat", schools))
found[c("value", "se")] <- signif(found[c("value", "se")], 6)
write.csv(found, "tests/data/survey-package.csv", row.names = FALSE, quote = FALSE)
