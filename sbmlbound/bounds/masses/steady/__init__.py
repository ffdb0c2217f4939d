"""The search for the legs with constant rates and no horizon."""
