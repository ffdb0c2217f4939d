"""Questions that read the counts, or whose clock starts late: a path rests, waits, and is then measured."""
