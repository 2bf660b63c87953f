"""Reading and validating configs. Input is checked here, once."""
