"""Takes one search through to its result rows: a method proposes, and a measurement decides."""
