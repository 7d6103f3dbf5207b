"""Electronic loads, and what they share with SMUs."""
