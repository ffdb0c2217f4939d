"""Small faults, put into the kernel one at a time, to see whether the tests notice. See docs/mutation.md."""
