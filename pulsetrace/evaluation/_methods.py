"""The methods for 95% confidence intervals, by the names under which tables record them."""

EFFECTIVE_SIZE = "effective_size"
#: The method of older tables, which record none. It is kept so that their cells can still be recomputed.
WIDENED_BOOTSTRAP = "widened_bootstrap"

#: The sentence on each method that follows the number of resamples in a table's notes.
NOTES = {
    EFFECTIVE_SIZE: (
        "They are Clopper-Pearson intervals, or Poisson's for events a day, at the effective sample size (after Korn "
        "and Graubard), which is nearer the number of subjects the fewer of them the model errs on."
    ),
    WIDENED_BOOTSTRAP: (
        "Where little or nothing went wrong they are widened to exact bounds: Poisson for events a day, and otherwise "
        "binomial (Clopper-Pearson), counting subjects and not windows."
    ),
}
