"""Files, archives, downloads and encodings, as screened text."""
