"""The live loop, and what people see of it."""
