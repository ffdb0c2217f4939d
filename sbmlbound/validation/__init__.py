"""Simulation by other people's software, as a check on a proof. The only place that knows gillespy2."""
