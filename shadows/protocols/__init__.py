"""Shadow protocols: settings, circuits and estimators."""
