"""The problem, its rules and the moves that they allow, the chain's state and a decision."""
