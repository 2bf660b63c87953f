"""Simultaneous perturbation, with the exponents and offset that Spall (1998) advises."""

from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import DIFFERENCE_OPTIONS, STEP_OPTIONS, Design, differences

METHOD = stepping_method(
    "spsa",
    "Two probes an iteration, however many parameters; needs only draws.",
    lambda oracle, settings: Design(differences(settings, simultaneous=True), power=0.602, offset_share=0.1),
    (*STEP_OPTIONS, *DIFFERENCE_OPTIONS),
)
