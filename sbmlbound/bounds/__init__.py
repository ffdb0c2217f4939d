"""From a question to candidate proofs. Nothing here is trusted: the kernel checks all of it."""
