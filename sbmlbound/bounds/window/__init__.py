"""The search for a window that moves with the mass. docs/window.md describes the design."""
