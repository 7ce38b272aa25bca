"""All that must be trusted to believe a certificate. Nothing here imports the solver."""
