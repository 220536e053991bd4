"""Seeded random problems with independent answers, put through Mottle's public interface. See docs/validation.md."""
