"""Majorana monomials, and the parts of Matchgate shadows and of their surrogate."""
