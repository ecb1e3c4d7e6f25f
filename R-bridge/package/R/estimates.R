# Effect sizes.

as_effects <- function(effect) {
  effects <- data.frame(
    term = unlist(effect$names), estimate = unlist(effect$estimate),
    conf.low = unlist(effect$low), conf.high = unlist(effect$high)
  )
  if (nzchar(effect$about)) effects$about <- effect$about
  effects
}

dp_estimate <- function(release, measure, conf.level = 0.95, given = NULL, control = NULL) {
  grouped <- is.list(release) && !is_release(release)
  effect <- serve(
    "estimate",
    measure = measure, level = conf.level, rng = draw_seed(),
    options = keywords(given = given, control = if (!is.null(control)) paste(control)),
    texts = unname(lapply(if (grouped) release else list(release), release_text)),
    groups = if (grouped) group_names(release),
    words = list(confidence_level = "conf.level", data = "release")
  )
  structure(
    as_effects(effect),
    measure = effect$measure, none = effect$none, level = effect$level, privacy = effect$privacy,
    class = c("dp_estimate", "data.frame")
  )
}
