"""Steps along central differences, 2q probes at a time (Kiefer and Wolfowitz, 1952)."""

from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import DIFFERENCE_OPTIONS, STEP_OPTIONS, Design, differences

METHOD = stepping_method(
    "kiefer-wolfowitz",
    "Steps along finite differences; needs only draws.",
    lambda oracle, settings: Design(differences(settings, simultaneous=False)),
    (*STEP_OPTIONS, *DIFFERENCE_OPTIONS),
)
