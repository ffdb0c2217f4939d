"""The search for a proof on a box of parameters: branch and bound, over proofs for smaller boxes."""
