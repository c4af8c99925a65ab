"""The decision. Nothing here does IO or reads a clock."""
