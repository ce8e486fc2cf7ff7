"""Read vendors' bills, and keep them so that no charge counts twice."""
