"""The classical route: shadow protocols, their data, and the surrogates they feed."""
