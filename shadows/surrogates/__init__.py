"""Classical surrogates, one module a method."""
