"""What is sent to each service, and how its results are decoded."""
