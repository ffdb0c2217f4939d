"""One question, asked at every point of a grid of one or two varied values."""
