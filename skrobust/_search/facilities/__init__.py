"""The search for facility location."""
