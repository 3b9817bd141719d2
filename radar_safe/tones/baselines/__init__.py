"""The estimators that SAFE is compared with."""
