"""Speed, memory and accuracy, measured through the public interface."""
