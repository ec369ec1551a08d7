"""The study of Cheruiyot, Ouko and Kirimi."""
