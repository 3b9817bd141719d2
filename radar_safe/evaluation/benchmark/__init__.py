"""The SAFE paper's simulation study, and what it leaves out."""
