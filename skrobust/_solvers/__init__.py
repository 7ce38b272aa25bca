"""One algorithm a file: a Problem goes in, a Solution comes out."""
