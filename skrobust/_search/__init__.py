"""The searches behind `algorithm="auto"`: a problem goes in, and a solution comes out."""
