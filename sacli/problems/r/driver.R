# Serves a user's function to sacli; session.py is the other side.
#
# The first line of stdin is R code for the function's name, its args, and the length of each parameter.
# Each line after it is a request: an action, a seed, a size, the length of one draw, whether a draw may fail,
# the seconds between beats (0 for none), a seed of the user's to trace, and theta.
# A reply is a line of stdout: a mark, its kind, its numbers, and its text in hexadecimal. Draws are followed by a
# semicolon, and by the last seed that the user's code set in each call.
#
# Everything here looks past the global environment, where the user's code may define or remove any name.
local(envir = new.env(parent = baseenv()), {
  MOST_WARNINGS <- 5 # different ones that are shown; a simulation may raise thousands
  LONGEST_TRACE <- 3e7 # random numbers after a user's seed that are searched, which takes about half a second
  TRACE_CHUNK <- 1e5

  # No connection is open while the user's code runs, since that may close them all. sacli sends a line only
  # after the reply to the last, so none is lost in a buffer.
  next_line <- function() {
    input <- file("stdin", "r")
    on.exit(close(input))
    readLines(input, 1)
  }

  # Also for packages, and for those who write base::name.
  replace_in_base <- function(name, value) {
    unlockBinding(name, baseenv())
    assign(name, value, baseenv())
    lockBinding(name, baseenv())
  }

  # The user's code sees the command line of `Rscript file.R`.
  path <- commandArgs(trailingOnly = TRUE)[1]
  command_line <- commandArgs()[seq_len(match("--args", commandArgs()) - 1)]
  command_line[startsWith(command_line, "--file=")] <- paste0("--file=", path)
  replace_in_base("commandArgs", function(trailingOnly = FALSE) if (trailingOnly) character() else command_line)

  seed_r <- set.seed
  users_seed <- NA
  replace_in_base("set.seed", function(seed, ...) {
    seed_r(seed, ...)
    users_seed <<- if (is.null(seed)) NA else as.integer(seed)[1]
    invisible()
  })

  console <- getConnection(1) # stdout() follows the user's sink()
  setup <- eval(parse(text = next_line(), keep.source = FALSE)[[1]])
  warned <- character()
  place <- basename(path)
  unfilled <- character() # the function's arguments that nothing gives

  reply <- function(kind, numbers = "", text = "") {
    hex <- paste(charToRaw(enc2utf8(paste(text, collapse = "\n"))), collapse = "")
    writeLines(paste("\n@sacli@", kind, paste(numbers, collapse = ","), hex), console)
    flush(console)
  }

  # Called as an error is raised, while the user's lines are still on the stack.
  note_place <- function(error) {
    place <<- basename(path)
    for (call in sys.calls()) {
      lines <- attr(call, "srcref")
      file <- attr(lines, "srcfile")$filename
      if (length(file) && file.exists(file)) place <<- paste0(basename(file), ":", lines[1])
    }
  }

  show_once <- function(warning) {
    if (getOption("warn") >= 2) return() # the user asked for warnings to be errors
    text <- conditionMessage(warning)
    if (getOption("warn") >= 0 && length(warned) < MOST_WARNINGS && !(text %in% warned)) {
      warned <<- c(warned, text)
      cat("R warning: ", text, "\n", sep = "", file = stderr())
    }
    for (restart in computeRestarts(warning)) if (restart$name == "muffleWarning") invokeRestart(restart)
  }

  # R's error for a missing argument has no class, so it is known by its text, in the language of the moment.
  argument_missed <- function(error) {
    texts <- gettextf("argument \"%s\" is missing, with no default", unfilled, domain = "R")
    unfilled[vapply(texts, grepl, NA, conditionMessage(error)[1], fixed = TRUE)][1]
  }

  # The value of `code`, or else R's message with the class "failure" and the argument, if any, that it missed.
  attempt <- function(code) {
    tryCatch(withCallingHandlers(code, error = note_place, warning = show_once), error = function(error) {
      call <- if (is.null(conditionCall(error))) "" else paste0(" in ", deparse(conditionCall(error))[1])
      if (grepl("^ in (source|eval)\\(", call)) call <- ""
      text <- paste0(place, ": Error", call, ": ", trimws(conditionMessage(error)))
      structure(text, class = "failure", missed = argument_missed(error))
    })
  }

  finish <- function(kind, text) {
    reply(kind, text = text)
    quit(save = "no")
  }

  loaded <- attempt(source(path, keep.source = TRUE))
  if (inherits(loaded, "failure")) finish("error", loaded)
  if (!exists(setup$name, globalenv(), mode = "function", inherits = FALSE)) {
    finish("absent", Filter(function(name) is.function(get(name, globalenv())), ls(globalenv())))
  }
  formal_names <- names(formals(args(get(setup$name, globalenv()))))
  vectorised <- "size" %in% formal_names[-1] && !("size" %in% names(setup$args))

  # The call names its arguments, so that an error shows name(theta, alpha = alpha) and not their values.
  frame <- list2env(setup$args, new.env(parent = globalenv()))
  frame$theta <- NULL
  passed <- c(if (vectorised) "size", names(setup$args))
  simulate <- as.call(c(as.name(setup$name), quote(theta), structure(lapply(passed, as.name), names = passed)))
  unfilled <- setdiff(formal_names[-1], passed)
  lengths <- unlist(setup$lengths)
  positions <- Map(function(last, count) seq_len(count) + last - count, cumsum(lengths), lengths)

  is_numbers <- function(value) is.numeric(value) || is.logical(value)

  # try() and tryCatch(error = identity) hand an error back as a value.
  unless_failed <- function(value) {
    if (inherits(value, "try-error")) value <- attr(value, "condition")
    if (inherits(value, "error")) stop(value)
    value
  }

  wrong <- function(value, wanted) {
    shape <- if (is.null(dim(value))) paste("length", length(value)) else paste(dim(value), collapse = " by ")
    structure(paste0("a ", class(value)[1], " of ", shape, ", not ", wanted), class = "wrong")
  }

  # A mistake in the function or the config, which `on_failure` must not hide.
  is_slip <- function(fault) inherits(fault, "wrong") || isFALSE(is.na(attr(fault, "missed")))

  # Whether R's generator is somewhere in the stream that `seed` begins. It is not, if the code that set the seed
  # put the generator back as it was.
  follows <- function(seed) {
    wanted <- stats::runif(2)
    seed_r(seed)
    stream <- numeric()
    for (chunk in seq_len(LONGEST_TRACE / TRACE_CHUNK)) {
      stream <- c(stream[length(stream)], stats::runif(TRACE_CHUNK))
      if (wanted[2] %in% stream[which(stream == wanted[1]) + 1]) return(TRUE)
    }
    FALSE
  }

  # Of the current request: the seeds that the user's code set, the one to trace, and whether a call ended in its stream.
  users_seeds <- integer()
  traced <- NA
  followed <- FALSE
  call_once <- function() {
    users_seed <<- NA
    value <- eval(simulate, frame)
    if (!is.na(users_seed)) {
      users_seeds <<- c(users_seeds, users_seed)
      if (isTRUE(users_seed == traced)) {
        followed <<- follows(traced)
        traced <<- NA
      }
    }
    unless_failed(value)
  }

  # Each draw has a seed of its own, so that draws stay paired when one theta uses more numbers than another.
  one_by_one <- function(size, components, lenient, beat) {
    last_beat <- proc.time()[[3]]
    seeds <- floor(stats::runif(size) * .Machine$integer.max)
    draws <- matrix(NA_real_, components, size)
    done <- 0
    first_failure <- NULL
    while (done < size) {
      fault <- attempt(while (done < size) {
        if (beat > 0 && proc.time()[[3]] - last_beat > beat) {
          last_beat <- proc.time()[[3]]
          writeLines("\n@sacli-beat@", console)
          flush(console)
        }
        done <- done + 1
        seed_r(seeds[done])
        value <- call_once()
        if (is_numbers(value) && length(value) == components) {
          draws[, done] <- value
        } else if (length(value) && !identical(value, NA)) {
          return(wrong(value, if (components == 1) "one number" else paste(components, "numbers")))
        }
      })
      if (!is.null(fault) && (!lenient || is_slip(fault))) return(fault)
      if (is.null(first_failure)) first_failure <- fault
    }
    structure(draws, failure = first_failure)
  }

  all_at_once <- function(size, components) {
    frame$size <- size
    value <- attempt(call_once())
    if (inherits(value, "failure")) return(value)
    if (is.data.frame(value)) value <- as.matrix(value)
    laid_out <- components == 1 || size == 1 || isTRUE(nrow(value) == size)
    if (is_numbers(value) && length(value) == size * components && laid_out) return(t(matrix(value, size)))
    wrong(value, if (components == 1) paste(size, "numbers") else paste("a matrix of", size, "by", components))
  }

  answer <- function(action, seed, size, components, lenient, beat, trace, theta) {
    frame$theta <- lapply(positions, function(position) theta[position])
    users_seeds <<- integer()
    traced <<- if (action == "trace") trace else NA
    followed <<- FALSE
    seed_r(seed)
    found <- if (vectorised) all_at_once(size, components) else one_by_one(size, components, lenient, beat)
    if (inherits(found, "wrong")) {
      reply("wrong", text = found)
    } else if (is.character(found)) {
      if (is_slip(found)) reply("unfilled", text = c(attr(found, "missed"), found)) else reply("error", text = found)
    } else if (action == "trace") {
      reply("traced", followed)
    } else {
      if (action == "state") found[] <- stats::runif(length(found))
      draws <- paste(sprintf("%.17g", as.double(found)), collapse = ",")
      reply("draws", paste0(draws, ";", paste(sprintf("%d", users_seeds), collapse = ",")), attr(found, "failure"))
    }
  }

  reply("ready")
  while (length(line <- next_line())) {
    words <- strsplit(line, " ", fixed = TRUE)[[1]]
    given <- as.numeric(words[-1])
    if (words[1] == "formals") {
      reply("formals", text = formal_names)
    } else {
      answer(words[1], given[1], given[2], given[3], given[4], given[5], given[6], given[-(1:6)])
    }
  }
})
