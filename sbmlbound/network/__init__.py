"""Species, reactions, conditions and questions, as plain immutable values."""
