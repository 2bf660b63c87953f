"""Running other programs: with no shell, within a time limit, and never beyond the end of the run."""
