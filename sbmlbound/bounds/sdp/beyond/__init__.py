"""What a path is worth once it passes the caps, for each kind of question."""
