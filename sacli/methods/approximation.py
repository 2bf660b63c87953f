"""The names that release 0.1.0's manual imports from here, for methods that were written by it."""

from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design, choose_gradient

__all__ = ["GRADIENT_OPTIONS", "Design", "choose_gradient", "stepping_method"]
