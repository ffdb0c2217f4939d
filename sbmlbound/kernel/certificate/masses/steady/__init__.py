"""The legs with constant rates and no horizon: where paths stop, and where they settle. See docs/methods/steady.md."""
