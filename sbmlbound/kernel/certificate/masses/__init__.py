"""The check of proofs that carry a distribution on listed states from one leg to the next."""
