"""The study of Aniyan and George."""
