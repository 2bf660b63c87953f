"""Arrays in, arrays out: mathematics that needs no oracle."""
