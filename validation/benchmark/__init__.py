"""sbmlbound, Storm and gillespy2 side by side. Run `python -m validation.benchmark --help`."""
